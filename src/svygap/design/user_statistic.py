"""A user's own function of the data and the weights, as a statistic."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats
from svygap.design.internal import InternalDesign
from svygap.errors import Notes, SvygapError, listing
from svygap.inference.estimate import Estimate
from svygap.inference.failures import report_failures
from svygap.results.about import Specification
from svygap.results.references import Prose
from svygap.results.result import Result


def user_result(design: InternalDesign, function: Callable[[pd.DataFrame, Floats], Any]) -> Result:
    rows, notes = design.rows[design.sampled], Notes(design.notes)
    weights, df = design.weights[rows], design.variance.df(rows)
    statistic = UserStatistic(function, design.data.loc[design.sampled], weights)
    estimate = Estimate(
        pd.DataFrame({"term": statistic.terms}),
        statistic.value,
        design.uncertainty(statistic, rows),
        np.full(len(statistic.value), float(df)),
    )
    estimate = design.variance.without_rounding(estimate, weights, statistic.replicate)
    report_failures(estimate, notes)
    about = replace(
        design.about("Your own statistic", design.data.columns),
        notes=tuple(notes),
        specification=Specification("estimate", {"function": getattr(function, "__name__", None)}),
        methods=Prose("The statistic was computed by the analyst's own function of the weights."),
    )
    return Result(estimate, about)


class UserStatistic:
    """Calls `function(data, weights)` once for each set of weights."""

    def __init__(
        self, function: Callable[[pd.DataFrame, Floats], Any], data: pd.DataFrame, weights: Floats
    ) -> None:
        if not callable(function):
            raise SvygapError("estimate() takes a function of (data, weights).")
        self._function, self._data = function, data
        self.terms, self.value = _named_numbers(function(columns.copy_of(data), weights.copy()))
        if not np.isfinite(self.value).all():
            raise SvygapError(
                f"Your function gives {listing(self.value)} on the full sample. If a column has "
                "missing values, take a subset without them first."
            )

    def influence(self) -> Iterable[Floats]:
        raise SvygapError("Your own statistic needs replicates; use design.jackknife().")

    def replicate(self, weights: Floats) -> Floats:
        return np.array([self._one(row) for row in weights])

    def _one(self, weights: Floats) -> Floats:
        try:
            output = self._function(columns.copy_of(self._data), weights)
        except (ArithmeticError, np.linalg.LinAlgError):
            return np.full(len(self.value), np.nan)
        terms, values = _named_numbers(output)
        if sorted(terms) != sorted(self.terms):
            raise SvygapError(
                f"Your function returned {listing(terms)} in a replicate but "
                f"{listing(self.terms)} on the full sample. It must always return the same terms."
            )
        return values[[terms.index(term) for term in self.terms]]


def _named_numbers(output: Any) -> tuple[list[str], Floats]:
    named = pd.Series(output) if isinstance(output, Mapping) else output
    try:
        values = np.atleast_1d(np.asarray(named, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if isinstance(named, pd.Series):
        terms = [str(name) for name in named.index]
    else:
        terms = ["value"] if len(values) == 1 else [f"value_{i}" for i in range(len(values))]
    if output is None or values.ndim != 1 or not len(values) or len(set(terms)) < len(terms):
        raise SvygapError(
            "Your function must return a number, or a flat sequence, dict or Series of numbers "
            f"with distinct names; got {type(output).__name__}."
        )
    return terms, values
