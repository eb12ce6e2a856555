"""The result of `cox`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.design.sample import Sample
from svygap.errors import Notes, SvygapError, counted, listing, quoted, require_choice
from svygap.estimate.regression.coefficients import Coefficients, complete_rows
from svygap.estimate.survival.cox_fit import FittedCox
from svygap.estimate.survival.cox_statistics import (
    TRANSFORMS,
    PredictedSurvival,
    Trends,
    time_trend,
)
from svygap.estimate.survival.curves import LogLog, SurvivalCurves
from svygap.estimate.survival.follow_up import read_times, require_followed
from svygap.estimate.survival.words import SurvivalWords
from svygap.formula.model import INTERCEPT
from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.wald import wald_test
from svygap.registry import limits
from svygap.results import references
from svygap.results.references import Prose, citing
from svygap.results.supplement import Supplement, Supplements, spaced
from svygap.results.table import Table, TableColumn
from svygap.results.titles import Title
from svygap.solvers.survival.risk_sets import SAME_TIME

_MOST_CURVE_VALUES = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxResult(Coefficients):
    """Log hazard ratios; ``tidy(exponentiate=True)`` gives the hazard ratios."""

    _model: FittedCox
    _sample: Sample

    _METHOD = citing(
        "A proportional-hazards model ({}) was fitted by maximising the weighted partial "
        "likelihood.",
        references.COX_1972,
    )

    def baseline_hazard(self) -> pd.DataFrame:
        """The cumulative hazard at each event time, for a row whose model matrix is all zero."""
        self._require_unpooled("baseline_hazard()")
        model, steps = self._model, self._model.steps
        at_zero = np.exp(-model.centers @ np.nan_to_num(self._estimate.values))
        hazard = steps.cumulative(model.regression.jumps)[:-1, 0] * at_zero[steps.stratum]
        curve = pd.DataFrame({"time": steps.time, "cumulative_hazard": hazard})
        return pd.concat([model.strata.iloc[steps.stratum].reset_index(drop=True), curve], axis=1)

    def predict(self, data: Any, *, times: Any) -> pd.DataFrame:
        """The survival of each row of a table or design, with a column for each time.

        It is missing where a covariate is, and before the first entry in the row's baseline
        stratum. `survival` adds standard errors for a few rows.
        """
        self._require_unpooled("predict()")
        frame, complete = self._rows_of(data)
        at = read_times(times)
        limits.ROW_VALUES.require("The prediction", rows=len(frame), times=len(at))
        survival = np.full((len(frame), len(at)), np.nan)
        if complete.any():
            predictions = self._predictions(frame[complete], at, Notes())
            survival[complete] = predictions.value.reshape(-1, len(at))
        return pd.DataFrame(survival, index=frame.index, columns=pd.Index(at, name="time"))

    def survival(self, data: Any, *, times: Any) -> SurvivalCurves:
        """Predicted survival for a few rows of covariates, with design-based log-log intervals.

        The key `row` holds the index of `data`. The uncertainty is that of both the coefficients
        and the baseline hazard.
        """
        self._require_unpooled("survival()")
        frame, complete = self._rows_of(data)
        at = read_times(times)
        if not (len(frame) and complete.all() and frame.index.is_unique):
            raise SvygapError(
                "survival() needs rows that have every covariate, each with its own index label."
            )
        if len(frame) * len(at) > _MOST_CURVE_VALUES:
            raise SvygapError(
                f"{counted(len(frame), 'row')} at {counted(len(at), 'time')} is more than the "
                f"{_MOST_CURVE_VALUES:,} values that get a joint covariance. Use predict()."
            )
        model, sample = self._model, self._fitted_sample()
        labels = label_grid(row=frame.index, time=at, term=["survival"])
        estimate = sample.estimate(self._predictions(frame, at, sample.notes), labels)
        words = SurvivalWords.of(model.spec.surv, sample)
        name = "Survival predicted by a Cox model"
        about = sample.about(
            Title(f"{name} (event: {words.event})", name),
            (model.spec.fact(sample.wording),),
            "Survival",
            methods=citing(
                "Survival was predicted from a proportional-hazards model ({}).",
                references.COX_1972,
            ),
            wording=words.wording,
        )
        rows = frame[[*self._coding.formula.covariates, *model.spec.baseline_by]]
        return SurvivalCurves(
            estimate,
            about.after("survival", rows=rows.to_dict("list")),
            (LogLog(np.arange(len(labels))),),
            _time_label=about.wording.key("time"),
        )

    def proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        """Design-based score tests that no log hazard ratio changes over time.

        There is an F test for each term of the formula, and a last one, "all terms", for them
        together. A test with more columns than the design has degrees of freedom is missing.

        Parameters
        ----------
        transform
            The alternative is a change in proportion to "km" (the share who have had the event by
            then), "identity" (time) or "log" (its logarithm).
        """
        self._require_unpooled("proportional_hazards()")
        require_choice("transform", transform, TRANSFORMS)
        model, sample = self._model, self._fitted_sample()
        if model.regression.fit.runaway is not None:
            raise SvygapError("An infinite coefficient cannot be checked. Simplify the formula.")
        if transform == "log" and model.steps.time.min() == 0:
            raise SvygapError("An event at time 0 has no logarithm. Use transform='km'.")
        trend = time_trend(model, transform)
        if np.ptp(trend) == 0:
            raise SvygapError("All events are at one time, so no change over time can be tested.")
        statistic = Trends(model.regression, (trend - trend.mean()) / trend.std())
        kept = [model.names[index] for index in model.basis.kept]
        # Scores change coordinates by the inverse of the map that takes coefficients back.
        to_columns = np.linalg.inv(model.basis.transform[model.basis.kept])
        to_columns /= np.linalg.norm(to_columns, axis=0)
        scores = sample.estimate(statistic, label_grid(term=kept), then=lambda u: u @ to_columns)
        terms = {t: self._terms_named([t]) for t in model.coding.terms if t != INTERCEPT}
        tests = [
            (term, *_f_test(scores.take(scores.find(term=names))))
            for term, names in {**terms, "all terms": kept}.items()
            if names
        ]
        header = ["term", "statistic", "df_numerator", "df_denominator", "p_value"]
        return pd.DataFrame(tests, columns=header)

    def _remarks(self) -> tuple[str, ...]:
        return ("These are log hazard ratios; tidy(exponentiate=True) gives hazard ratios.",)

    def _has_ratio_scale(self) -> bool:
        return True

    def _meanings(self) -> dict[str, pd.Series]:
        return super()._meanings() | self._absorbed(self._model.names, self._model.basis)

    def _ratio_name(self) -> str:
        return "hazard ratio"

    def _supplements(self) -> Supplements:
        return super()._supplements() | {"tests of proportional hazards": self._tests_of_hazards}

    def _tests_of_hazards(self) -> Supplement:
        tests = self.proportional_hazards()
        guide = Prose("A small p suggests that the term's hazard ratio changes over time.")
        if tests["p_value"].isna().any():
            guide += (
                "A test is missing if the design cannot measure the variance of all its columns."
            )
        shown = spaced(tests.drop(columns="p_value")).convert_dtypes().astype(object)
        table = Table.from_frame("Tests of proportional hazards", shown, keys=1)
        p_values = TableColumn("p", "p_value", tests[["p_value"]])
        term, _, *degrees = table.columns
        statistic = TableColumn("F", "number", tests[["statistic"]], 2)
        table = replace(table, columns=(term, statistic, *degrees, p_values))
        return Supplement("-proportional-hazards", table, tests, guide)

    def _fitted_sample(self) -> Sample:
        """The rows that the model saw, which in a decomposition are the reference group's."""
        sample, rows = self._sample, self._model.fitted
        return replace(
            sample,
            positions=sample.positions[rows],
            data=sample.data.iloc[rows],
            weights=sample.weights[rows],
            counts=sample.counts.iloc[:1],
            notes=Notes(self._about.notes),
            groups=(),
        )

    def _rows_of(self, data: Any) -> tuple[pd.DataFrame, np.ndarray]:
        return complete_rows(
            data, [*self._coding.formula.regressors, *self._model.spec.baseline_by]
        )

    def _predictions(self, frame: pd.DataFrame, times: Floats, notes: Notes) -> PredictedSurvival:
        model = self._model
        require_followed(model.follow_up.take(model.fitted), times, "the rows that were fitted")
        x, stratum = model.locate(frame)
        first, last = model.followed(stratum)
        known = times * (1 + SAME_TIME) >= first[:, None]
        if (early := ~known.all(axis=1)).any():
            notes.warn(
                "before_first_entry",
                f"For {counted(early.sum(), 'row')}, nobody in the baseline stratum has entered by "
                f"time {times[0]:g}, so survival is missing until somebody has. Ask for times from "
                f"{quoted(first.max())} on, or merge strata.",
            )
        if first.max() > 0:
            notes.add(
                "first_entry",
                "Survival is for those free of the event at the first entry"
                f"{' in their baseline stratum' if model.spec.baseline_by else ''}: "
                f"{listing(np.unique(first))}.",
            )
        if short := int((last * (1 + SAME_TIME) < times[-1]).sum()):
            notes.warn(
                "short_strata",
                f"For {counted(short, 'row')}, the follow-up of the baseline stratum ends before "
                f"time {times[-1]:g}. Its hazard is taken as 0 from then on, so the predicted "
                "survival is too high. Ask for earlier times, or merge strata.",
            )
        return PredictedSurvival(model.regression, x, stratum, times, known)


def _f_test(scores: Estimate) -> tuple[float, float, float, float]:
    try:
        test = wald_test(scores, "the hazards are proportional")
    except SvygapError:
        return np.nan, len(scores.values), np.nan, np.nan
    return test.statistic, test.df_numerator, test.df_denominator, test.p_value
