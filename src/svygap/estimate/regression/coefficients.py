"""What the results of all regression models share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats
from svygap.design.public import Design
from svygap.errors import SvygapError, counted, listing
from svygap.formula.expression import Expression, missing_inputs
from svygap.formula.model import INTERCEPT, Coding
from svygap.results import plots
from svygap.results.result import Result
from svygap.solvers.basis import Basis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coefficients(Result):
    """Coefficients, named after the columns of a model matrix. A redundant one is missing."""

    _coding: Coding
    _unmeasured: frozenset[str] = frozenset()
    """The terms whose standard errors would mean nothing, of which the fit has warned."""

    def __post_init__(self) -> None:
        vars(self)["_estimate"] = self._estimate.without_variance(self._needs_no_variance())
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
        scaled = ["estimate", "conf_low", "conf_high"]
        with np.errstate(over="ignore", invalid="ignore"):
            table[scaled] = np.exp(table[scaled])
            table["std_error"] *= table["estimate"]
        return table

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the coefficients, all but the intercept, with their 95% intervals."""
        tidy = self.tidy()
        tidy = tidy[tidy["term"].isin(self._default_terms())]
        series = self._keys[0] if self._keys else None
        return plots.forest(tidy, ax, rows=["term"], series=series, xlabel=self._about.unit)

    def _has_ratio_scale(self) -> bool:
        return True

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
