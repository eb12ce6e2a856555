"""What the results of all regression models share."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats
from svygap.design.public import Design
from svygap.errors import Note, SvygapError, counted, listing
from svygap.estimate.regression.base_levels import coefficient_table
from svygap.estimate.regression.chart import coefficient_chart
from svygap.formula.choices import meanings_of_columns
from svygap.formula.expression import Expression, missing_inputs
from svygap.formula.model import INTERCEPT, Coding
from svygap.formula.term_words import with_terms
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.results.about import About
from svygap.results.findings import MOST_NAMED, Paragraphs, place, shortened, stated, stated_for
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose
from svygap.results.result import Result
from svygap.results.sentences import running, series
from svygap.results.supplement import Supplement, Supplements
from svygap.results.table import Table
from svygap.results.titles import titled
from svygap.solvers.basis import Basis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coefficients(Result):
    """Coefficients, named after the columns of a model matrix. A redundant one is missing."""

    _coding: Coding
    _unmeasured: frozenset[str] = frozenset()
    """The terms whose standard errors would mean nothing, of which the fit has warned."""

    def __post_init__(self) -> None:
        vars(self)["_estimate"] = self._estimate.without_variance(self._needs_no_variance())
        wording = with_terms(self._about.wording, self._coding)
        vars(self)["_about"] = replace(self._about, wording=wording)
        super().__post_init__()

    def _needs_no_variance(self) -> Booleans:
        return np.asarray(self._estimate.labels["term"].isin(self._unmeasured))

    def tidy(
        self, confidence: float = 0.95, interval: str | None = None, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """One row for each coefficient; see `Result.tidy`.

        `exponentiate` gives odds, rate or hazard ratios: the estimates and limits are
        exponentiated, the standard errors follow by the delta method, and the tests stay.
        """
        table = super().tidy(confidence, interval)
        if not exponentiate:
            return table
        if not self._has_ratio_scale():
            raise SvygapError(
                "These coefficients are not logarithms of ratios, so exponentiate=True does not "
                "apply. It needs a log, logit or cloglog link, or an outcome such as log(y)."
            )
        return _exponentiated(table)

    def _chart(self) -> Chart:
        """All but the intercept, as ratios if their exponentials are."""
        name, about = self._ratio_name(), self._about
        tidy = self.tidy(exponentiate=bool(name))
        scale = (
            Scale.of_ratio(name[0].upper() + name[1:]) if name else Scale.of_difference(about.unit)
        )
        shown = tidy[tidy["term"].isin(self._default_terms())]
        return coefficient_chart(shown, self._coding, scale, about.wording)

    def _has_ratio_scale(self) -> bool:
        """Whether `tidy` may exponentiate. A table asks for more: a `_ratio_name`."""
        return self._coding.formula.outcome.text.removeprefix("np.").startswith("log(")

    def _ratio_name(self) -> str | None:
        """What exp(β) of a slope is, or None if it is no ratio."""
        return None

    @property
    def _has_slopes(self) -> bool:
        """Without an intercept, a factor's coefficients are levels and not comparisons."""
        return INTERCEPT in self._coding.terms and len(self._coding.terms) > 1

    @property
    def _is_of_logarithm(self) -> bool:
        """Whether the whole outcome is one natural logarithm, unlike `log(y) / log(2)`."""
        tree = self._coding.formula.outcome.tree
        return isinstance(tree, ast.Call) and ast.unparse(tree.func) in ("log", "np.log")

    @property
    def _of_curves(self) -> set[str]:
        """The columns of splines and polynomials, and of their products with anything."""
        coding = self._coding
        return {
            coding.names[at]
            for name, term in coding.formula.terms.items()
            if any((function := r.function_at(r.tree)) and function.sizes for r in term)
            for at in coding.terms[name]
        }

    def _measure(self, term: str) -> Measure:
        part = f"the coefficient of {self._about.wording.noun(term)}"
        return Measure(f"the {running(self._about.unit)}", part)

    def _ratio_guide(self) -> str:
        text = f"Each estimate is the {self._ratio_name()}, the exponential of the coefficient."
        terms = {frozenset(r.text for r in term) for term in self._coding.formula.terms.values()}
        is_whole = [all(term - {part} in terms for part in term) for term in terms if len(term) > 1]
        if any(is_whole):
            text += (
                " That of an interaction is a ratio of such ratios, and those of its parts hold "
                "where the other part is zero or at its base level."
            )
        if not all(is_whole):
            text += (
                " A product that lacks a lower-order term measures no interaction: in g + g:x it "
                "is that of x within one level of g, and that of g holds where x is zero or at "
                "its base level."
            )
        coded = self._coding.spec.factor_contrasts.values()
        if not all(hasattr(state.contrasts, "base") for state in coded):
            text += (
                " Under contrasts other than a base level it is that of the contrast: for sums to "
                "zero, of a level against the average of all levels."
            )
        if self._of_curves:
            text += " The columns of a spline or a polynomial have no such meaning one by one."
        return text

    def _as_contrast(
        self, estimate: Estimate, about: About, rules: tuple[Rule, ...], ratio: bool
    ) -> Result:
        if ratio:
            title = titled("{}, as a ratio of coefficients", about.title)
            return Result(estimate, replace(about, title=title), rules)
        return (_LogRatios if self._ratio_name() else Result)(estimate, about, rules)

    def _meanings(self) -> dict[str, pd.Series]:
        return meanings_of_columns(self._coding, self._estimate.labels["term"])

    def _absorbed(self, names: list[str], basis: Basis) -> dict[str, pd.Series]:
        """A meaning: the redundant columns whose effects each coefficient has taken over."""
        pull = np.abs(basis.relations) * basis.sizes[:, None]
        involved = pull > 1e-6 * pull.max(axis=0, initial=0)
        involved[basis.dropped] = False
        taken = {
            names[at]: listing(names[d] for d in basis.dropped[involved[at]]) for at in basis.kept
        }
        return {"the term that is left out as redundant": self._estimate.labels["term"].map(taken)}

    def _caption(self) -> str:
        return f"{self._about.title}. {self._about.unit}"

    def _slopes(self) -> tuple[pd.DataFrame, str]:
        """The rows that a finding speaks of, as ratios if they are, and their scale in words."""
        are_ratios = bool(self._ratio_name())
        tidy = self.tidy(exponentiate=are_ratios).dropna(subset="estimate")
        scale = self._ratio_guide() if are_ratios else " ".join(self._footnotes())
        if self._of_curves:
            aside = "They are" if are_ratios else "The columns of a spline or a polynomial are"
            scale += f" {aside} left aside here."
        return tidy[tidy["term"].isin(set(self._default_terms()) - self._of_curves)], scale

    def _finding(self) -> Paragraphs:
        (slopes, scale), wording = self._slopes(), self._about.wording
        null, keys = int(bool(self._ratio_name())), ["term", *self._keys]
        if len(slopes) == 1:
            lead = "The other estimate" if self._of_curves else "It"
            return (f"{scale} {lead} is {stated_for(slopes.iloc[0], ['term'], wording)}.",)
        clear = slopes[(slopes["conf_low"] > null) | (slopes["conf_high"] < null)]
        among = (
            f"{scale} Of the {counted(len(slopes), 'other ' * bool(self._of_curves) + 'estimate')}"
        )
        excluding = f"a 95% interval that excludes {null or 'zero'}"
        if slopes.empty:
            return (scale,) if self._of_curves else ()
        if clear.empty:
            return (f"{among}, none has {excluding}.",)
        named = [stated_for(row, keys, wording) for _, row in clear.head(MOST_NAMED).iterrows()]
        if len(clear) > MOST_NAMED:
            named.append(f"and {len(clear) - MOST_NAMED:,} more")
        verb = "has" if len(clear) == 1 else "have"
        return (f"{among}, {len(clear):,} {verb} {excluding}: {'; '.join(named)}.",)

    def _finding_across(self, models: Mapping[str, Self]) -> Paragraphs:
        """The coefficients that every model has, such as those of the exposure."""
        found = {name: model._slopes() for name, model in models.items()}  # noqa: SLF001
        keys, sentences = ["term", *self._keys], []
        scale = max((scale for _, scale in found.values()), key=len)
        rows = pd.concat(slopes.assign(model=name) for name, (slopes, _) in found.items())
        for _, same in rows.groupby(keys, sort=False):
            if len(same) == len(models):
                each = (
                    f"{stated(row)} in the model “{row['model']}”" for _, row in same.iterrows()
                )
                where = place(same.iloc[0], keys, self._about.wording)
                sentences.append(f"For {where}, it is {series(each)}.")
        return (" ".join([scale, *shortened(sentences)]),) if sentences else ()

    def _supplements(self) -> Supplements:
        return {"ratios": self._ratios} if self._ratio_name() else {}

    def _ratios(self) -> Supplement:
        tidy, guide = self.tidy(exponentiate=True), Prose(self._ratio_guide())
        caption, table = "Exponentiated coefficients", self._ratio_table()
        return Supplement.of_estimates("-ratios", caption, table, tidy, guide, self.notes)

    def _after_pooling(self, parts: Sequence[Self]) -> Self:
        first, *others = (part._coding.spec.transform_state for part in parts)  # noqa: SLF001
        moved = [t for t, at in first.items() if any(repr(o.get(t)) != repr(at) for o in others)]
        if not moved:
            return self
        note = Note(
            "moved_knots",
            f"{listing(moved)} has other knots or another centre in each imputation, so the pooled "
            "coefficients and predictions are only approximate. State them as numbers, as in "
            "bs(x, knots=[2, 3], lower_bound=-9, upper_bound=9) or I(x - 2).",
        )
        return replace(self, _about=replace(self._about, notes=(*self._about.notes, note)))

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        return coefficient_table(rows, self._coding, confidence, are_ratios=False)

    def _ratio_table(self, confidence: float = 0.95) -> Table:
        """The slopes alone: an exponentiated intercept or threshold is no ratio."""
        rows = self.tidy(confidence, exponentiate=True)
        if (name := self._ratio_name()) is None:
            raise SvygapError(
                "The exponentials of these coefficients are not ratios. exponentiate=True needs "
                "an intercept, a covariate, and a log, logit or cloglog link or an outcome log(y)."
            )
        slopes = rows[rows["term"].isin(set(self._coding.names) - {INTERCEPT})]
        table = coefficient_table(slopes, self._coding, confidence, are_ratios=True)
        columns = (replace(c, header=name) if c.header == "estimate" else c for c in table.columns)
        return replace(table, columns=tuple(columns), footnotes=(self._ratio_guide(),))

    def _footnotes(self) -> tuple[str, ...]:
        return (f"Each estimate is a {self._about.unit.lower()}.",)

    def _scale_of(self, term: str) -> str:
        return "coefficient"

    def _default_terms(self) -> list[str]:
        slopes = self._terms_named([term for term in self._coding.terms if term != INTERCEPT])
        return slopes or self._terms

    def _terms_named(self, names: list[Any]) -> list[str]:
        """A term of the formula, such as a factor, stands for all its estimable columns."""
        coding, estimate = self._coding, self._estimate
        estimable = set(estimate.labels["term"][np.isfinite(estimate.values)])
        terms = []
        for name in names:
            is_column = name in self._terms and name not in coding.terms
            found = [] if is_column else coding.formula.terms_named(str(name))
            own = (coding.names[index] for term in found for index in coding.terms[term])
            terms += [column for column in own if column in estimable] if found else [name]
        return terms


class _LogRatios(Result):
    """Differences between the coefficients of a model whose coefficients are log ratios."""

    def _ratio_table(self, confidence: float) -> Table:
        table = self._tabulate(_exponentiated(self.tidy(confidence)), confidence)
        guide = "Each estimate is the exponential of the difference between two coefficients."
        return replace(table, footnotes=(guide,))


def _exponentiated(tidy: pd.DataFrame) -> pd.DataFrame:
    scaled = ["estimate", "conf_low", "conf_high"]
    with np.errstate(over="ignore", invalid="ignore"):
        tidy[scaled] = np.exp(tidy[scaled])
        tidy["std_error"] *= tidy["estimate"]
    return tidy


def complete_rows(data: Any, needs: Iterable[Any]) -> tuple[pd.DataFrame, Booleans]:
    """A table or a design's data, and which of its rows have all the columns and expressions."""
    frame = data.data if isinstance(data, Design) else columns.own_frame(data)
    complete = np.ones(len(frame), dtype=bool)
    for missing in missing_inputs(needs, frame).values():
        complete &= ~missing
    return frame, complete


def predictable_rows(
    data: Any, coding: Coding, basis: Basis, extra: Iterable[Expression] = ()
) -> tuple[pd.DataFrame, Booleans, Floats]:
    """A table or a design's data, which of its rows are complete, and their model matrix."""
    frame, complete = complete_rows(data, [*coding.formula.regressors, *extra])
    if not complete.any():
        return frame, complete, np.empty((0, len(coding.names)))
    x = coding.matrix(frame.loc[complete])
    outside = basis.outside_span(x)
    if outside.any():
        names = [coding.names[index] for index in np.flatnonzero(outside.any(axis=0))]
        raise SvygapError(
            f"The model could not estimate {listing(names)}, which the prediction for "
            f"{counted(outside.any(axis=1).sum(), 'row')} depends on. Leave those rows out."
        )
    return frame, complete, x
