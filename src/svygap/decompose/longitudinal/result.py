"""The results of `decompose_longitudinal`: the parts over time, and the coefficient curves."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Integers
from svygap.decompose.components import PARTS, PERCENT
from svygap.decompose.longitudinal.clock import Clock
from svygap.decompose.overlap import PetersBelson
from svygap.decompose.result import SPLIT
from svygap.errors import SvygapError, listing
from svygap.formula.choices import meanings_of_columns
from svygap.formula.model import INTERCEPT, Coding
from svygap.inference.estimate import as_list, is_label
from svygap.inference.wald import WaldTest, wald_test
from svygap.results import references
from svygap.results.deferred import Deferred
from svygap.results.document import decimals, label_text
from svygap.results.estimates import wide_table
from svygap.results.findings import tested
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.sentences import series
from svygap.results.supplement import Supplement, Supplements, spaced
from svygap.results.table import Table

MODIFIER_PARTS = ("explained_covariates", "explained_modifier")

_MOST_TESTED = 5
_MOST_IN_FULL = 3
"""With more times than this, the printed table has a row for each time, not for each term."""
_MOST_PRINTED = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoefficientCurves(Result):
    """Each group's regression coefficients over time."""

    _time: Any
    """The name of the time column."""
    _coding: Coding

    _METHOD = citing(
        "For each time a linear model was fitted to each group ({}).", references.LEE_2025
    )

    def _measure(self, term: str) -> Measure:
        return Measure(f"the coefficient of {self._about.wording.noun(term)}")

    def _chart(self) -> Chart:
        """A panel for each coefficient."""
        slope = Scale.of_difference("Coefficient")
        return Chart(
            self.tidy(),
            {term: Scale(slope.label) if term == INTERCEPT else slope for term in self._terms},
            self._about.wording,
            series=self._keys[:-1],
            panels=["term"],
            along="time",
            along_label=self._about.wording.variable(self._time),
            is_shared=False,
        )

    def _meanings(self) -> dict[str, pd.Series]:
        return meanings_of_columns(self._coding, self._estimate.labels["term"])

    def _default_terms(self) -> list[str]:
        return [term for term in self._terms if term != INTERCEPT] or self._terms


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongitudinalDecomposition(PetersBelson):
    """The result of `decompose_longitudinal`."""

    bandwidths: pd.DataFrame
    """For each group: the rule, the bandwidth in time, and that in a continuous modifier."""
    _clock: Clock
    _modifier: Any
    _coefficients: Deferred[CoefficientCurves]

    _METHOD = (
        citing(
            "The gap was decomposed over time by the Peters-Belson method with varying "
            "coefficients ({}). For each time a linear model was fitted to each group, and the "
            "reference group's coefficients give a comparison group's expected value.",
            references.LEE_2025,
        )
        + SPLIT
    )

    def coefficients(self) -> CoefficientCurves:
        """Every group's coefficients at each time, with their uncertainty.

        There is a set for each level of a discrete modifier. A continuous modifier is averaged
        over each group's own values.
        """
        return self._coefficients.value

    def test(self, term: Any = None, *, null: float | None = None, **keys: Any) -> WaldTest:
        """The design-adjusted Wald test that a term, by default "unexplained", equals `null`.

        Neighbouring times carry nearly the same information, so unless ``time=`` names them the
        test uses up to five times that spread over the result's. ``group=`` picks groups.
        """
        if "time" not in keys:
            terms = self._default_terms() if term is None else as_list(term)
            keys = {**keys, "time": self._spread_times(self._estimate.find(term=terms, **keys))}
        keys["time"] = self._clock.matching(keys["time"])
        return super().test(term, null=null, **keys)

    def contrast(
        self, first: Any, second: Any, *, by: str | None = None, ratio: bool = False
    ) -> Result:
        """`first` minus `second`, for two times, groups or terms. Dates may be given as text.

        Parameters
        ----------
        by
            The key column that holds the two labels; needed only if several hold both.
        ratio
            Give `first` over `second` in place of the difference.
        """
        others = [*self._estimate.labels["group"].unique(), *self._terms]
        are_times = by in (None, "time") and all(
            is_label(x) and x not in others for x in (first, second)
        )
        if are_times and self._clock.in_days:
            with suppress(SvygapError):  # What is no time is reported as an unknown label.
                first, second = (self._clock.matching(time)[0] for time in (first, second))
        return super().contrast(first, second, by=by, ratio=ratio)

    def test_constant(
        self, term: str = "unexplained", *, group: Any = None, time: Any = None
    ) -> WaldTest:
        """The design-adjusted Wald test that a term does not change over time.

        Parameters
        ----------
        group
            One comparison group or several; by default all, each with its own constant.
        time
            The times to compare, among the result's; by default up to five that spread over them.
        """
        estimate, keys = self._estimate, {} if group is None else {"group": group}
        if time is None:
            time = self._spread_times(estimate.find(term=term, **keys))
        rows = estimate.find(term=term, time=self._clock.matching(time), **keys)
        times = self._clock.numbers(estimate.labels["time"].iloc[rows])
        if len(times) < 2 or len(as_list(term)) != 1:
            raise SvygapError(
                "A test of constancy needs one term, with standard errors at two times or more."
            )
        grid = rows.reshape(-1, len(times))
        later, earlier = grid[:, 1:].ravel(), grid[:, :-1].ravel()
        changes = estimate.apply(
            lambda values: values[:, later] - values[:, earlier], estimate.labels.iloc[later]
        )
        scope = "" if group is None else f" for {listing(as_list(group))}"
        over, words = self._clock.listing(times, most=10), self._about.wording
        return wald_test(
            changes, f"{words.noun(term)} is constant over {words.said('time')} {over}{scope}"
        )

    def _plotted_terms(self) -> tuple[str, ...]:
        # In this order the common parts keep their colours with or without a modifier.
        covariates, modifier = MODIFIER_PARTS
        return PARTS if self._modifier is None else ("total", covariates, "unexplained", modifier)

    def _axis(self) -> tuple[str, str]:
        return "time", self._about.wording.key("time")

    def _spread_times(self, rows: Integers) -> list[Any]:
        """A few times at which all these rows have standard errors, to suit the design's df."""
        estimate = self._estimate
        time = estimate.labels["time"].iloc[rows]
        times = time[~time.isin(time[np.isnan(estimate.std_error[rows])])].unique()
        if not len(times):
            raise SvygapError("There is no time at which to test; the notes say what is missing.")
        curves = len(rows) / time.nunique()
        count = int(np.clip(estimate.df.min() / (2 * curves), 2, _MOST_TESTED))
        return _thinned(times, count)

    def _tables(self) -> tuple[Table, ...]:
        tidy = self.tidy()
        times = tidy["time"].unique()
        if len(times) <= _MOST_IN_FULL:
            parts = self._tabulate(tidy)
        else:
            shown = _thinned(times, _MOST_PRINTED)
            some = f" at {len(shown)} of {len(times)} times" if len(shown) < len(times) else ""
            caption = f"Estimates (standard errors){some}; tidy() has every term and interval"
            parts = self._row_for_each_time(tidy[tidy["time"].isin(shown)], caption)
        return parts, Table.from_frame("Bandwidths", spaced(self.bandwidths), keys=2)

    def _row_for_each_time(self, tidy: pd.DataFrame, caption: str) -> Table:
        shown = ["reference", *PARTS]
        if self._modifier is not None:
            shown = ["total", *MODIFIER_PARTS, "unexplained"]
        table = tidy[tidy["term"].isin(shown)]
        places = decimals(table["std_error"].dropna().median(), table["estimate"].abs().max())
        headers = {term: self._about.wording.term(term) for term in shown}
        return wide_table(table, ["group", "time"], headers, caption, "estimate_and_error", places)

    def _remarks(self) -> tuple[str, ...]:
        remarks = []
        try:
            test = self.test()
            times = self._spread_times(self._estimate.find(term="unexplained"))
            time = self._about.wording.said("time")
            hypothesis = f"nothing is unexplained at {time} {series(map(label_text, times))}"
            remarks.append(tested(replace(test, hypothesis=hypothesis)))
            if self._estimate.labels["time"].nunique() > 1:
                remarks.append(tested(self.test_constant()))
        except SvygapError as reason:
            remarks.append(str(reason))
        return tuple(remarks)

    def _inference(self) -> Prose:
        return super()._inference() + "Intervals hold for each time separately."

    def _supplements(self) -> Supplements:
        table = partial(Supplement.of_frame, "-bandwidths", "Bandwidths", self.bandwidths)
        return super()._supplements() | {"bandwidths": table}

    def _cells(self) -> list[pd.DataFrame]:
        """Each group at its first and last time with standard errors."""
        tidy, cells = self.tidy(), []
        for _, part in tidy.groupby("group", sort=False):
            lost = part["time"][part["std_error"].isna() & (part["term"] != PERCENT)]
            for time in _thinned(part["time"][~part["time"].isin(lost)].unique(), 2):
                cells.append(part[part["time"] == time].set_index("term"))
        return cells

    def _explainers(self) -> str:
        modifier = "" if self._modifier is None else f" and {self._about.wording.said('modifier')}"
        return super()._explainers() + modifier


def _thinned(times: Any, most: int) -> list[Any]:
    """At most this many of the times, with the first, the last and even steps between."""
    chosen = np.linspace(0, len(times) - 1, min(most, len(times))).round().astype(np.intp)
    return list(times[chosen].tolist())
