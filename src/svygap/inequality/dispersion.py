"""Inequality across all groups at once: Theil's index and the other summary indices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svygap.arrays import Numbers
from svygap.errors import Notes, SvygapError, listing
from svygap.inequality import measures
from svygap.inequality.cells import Cells
from svygap.inequality.requests import compared_units
from svygap.inequality.result import RateResult, measured
from svygap.inequality.rules import NotNegative
from svygap.inference.estimate import Estimate, as_list
from svygap.inference.intervals import Rule
from svygap.inference.uncertainty import Linearized
from svygap.inference.wald import WaldTest
from svygap.registry import limits
from svygap.results import plots, references
from svygap.results.findings import Paragraphs, shortened, stated
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose, citing
from svygap.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NESTED = {"theil": "Theil's index", "between": "Between areas", "within": "Within areas"}
_UNORDERED = {
    "theil": "Theil's index",
    "mean_log_deviation": "Mean log deviation",
    "between_group_variance": "Between-group variance",
    "index_of_disparity": "Index of disparity",
}
_ORDERED = {
    "absolute_concentration": "Absolute concentration",
    "relative_concentration": "Relative concentration",
    "slope_index": "Slope index",
    "relative_index": "Relative index",
}
_NOT_NEGATIVE = list(_NESTED | _UNORDERED)


def theil_index(cells: Cells) -> tuple[Estimate, tuple[Rule, ...]]:
    """Theil's index of all units in each period, nested if they are groups within areas."""
    layout = cells.layout
    terms = list(_NESTED) if {"area", "group"} <= set(layout.units) else ["theil"]
    areas = layout.areas()
    _require_few(cells, len(layout.units))

    def measure(values: Numbers) -> list[Numbers]:
        found = measures.nested_theil(*cells.overall(values), areas)
        return [found[term] for term in terms]

    labels = layout.labels(pd.DataFrame(index=[0]), terms)
    estimate = measured(cells, measure, labels, cells.df(labels))
    return estimate, (NotNegative(np.arange(len(labels))),)


def summary_indices(
    cells: Cells, order: Any, best: str, notes: Notes
) -> tuple[Estimate, tuple[Rule, ...]]:
    """The indices across the groups of each area, or across the areas if there are no groups."""
    layout = cells.layout
    sets, keys = compared_units(layout, order, notes)
    _require_few(cells, max(map(len, sets)))
    terms = [*_UNORDERED, *([] if order is None else _ORDERED)]

    def measure(values: Numbers) -> list[Numbers]:
        rate, population = cells.overall(values)
        found = [
            measures.unordered_indices(rate[:, units], population[:, units], best)
            | measures.ordered_indices(rate[:, units], population[:, units])
            for units in sets
        ]
        return [np.stack([one[term] for one in found], axis=1) for term in terms]

    labels = layout.labels(keys, terms)
    estimate = measured(cells, measure, labels, cells.df(labels))
    return estimate, (NotNegative(estimate.find(term=list(_UNORDERED))),)


def _require_few(cells: Cells, units: int) -> None:
    if isinstance(cells.estimate.uncertainty, Linearized):
        _, ages, periods = cells.layout.shape
        limits.INDEX_CELLS.require("The index", cells=units * ages * periods)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Indices(RateResult):
    """The result of `Rates.theil` and `Rates.indices`."""

    _across: str
    """What is compared, in words."""

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """As `Result.tidy`. An index that cannot be negative has no test against zero."""
        tidy = super().tidy(confidence, interval)
        tidy.loc[tidy["term"].isin(_NOT_NEGATIVE), ["statistic", "p_value"]] = np.nan
        return tidy

    def test(self, term: Any = None, *, null: float | None = None, **keys: Any) -> WaldTest:
        """As `Result.test`; by default, that the slope index is zero."""
        terms = self._default_terms() if term is None else as_list(term)
        if not null and any(name in _NOT_NEGATIVE for name in terms):
            raise SvygapError(
                f"{listing(terms)} cannot be below zero, so a Wald test against zero is not valid. "
                "group_diff(...).test() tests that the groups' rates are equal."
            )
        return super().test(term, null=null, **keys)

    def plot(self, ax: "Axes | None" = None, *, scale: float | None = None, **keys: Any) -> "Axes":
        """Draw a panel for each index, or for those that ``term=`` names, and return the first."""
        if scale is not None:
            return self.with_scale(scale).plot(ax, **keys)
        return plots.draw(self._chart(**keys), ax)

    def _chart(self, **keys: Any) -> Chart:
        names = _NESTED | _UNORDERED | _ORDERED
        for term in ("absolute_concentration", "slope_index"):
            names[term] += self._per
        if self._per:
            names["between_group_variance"] = f"Variance of rates{self._per}"
        terms = self._estimate.labels["term"].iloc[self._estimate.find(**keys)].unique()
        return self._terms_chart({term: Scale.of_difference(names[term]) for term in terms}, keys)

    def _method(self) -> Prose:
        return (
            citing(
                "The groups' rates and shares of the population were summarised in indices. "
                "Theil's index ({}) is zero when cases are shared out like people.",
                references.THEIL_1972,
            )
            + self._about.methods
        )

    def _default_terms(self) -> list[str]:
        return ["slope_index"] if "slope_index" in self._terms else ["theil"]

    def _untested_terms(self) -> list[str]:
        return _NOT_NEGATIVE

    def _tables(self) -> tuple[Table, ...]:
        if not self._is_trend:
            return super()._tables()
        tidy, terms = self._scaled(), self._terms
        words = self._about.wording.term
        parts = (
            {term: words(term) for term in terms[at : at + 4]} for at in range(0, len(terms), 4)
        )
        return tuple(table for part in parts for table in self._wide_tables(tidy, part))

    def _finding(self) -> Paragraphs:
        sentences = []
        for name, rows in self._latest():
            text = (
                f"Theil's index across {self._across}{f' in {name}' if name else ''} is "
                f"{stated(rows.loc['theil'])}{self._when}; it is zero only if all rates are equal."
            )
            if "between" in rows.index:
                text += (
                    f" Of that, {stated(rows.loc['between'])} lies between areas and "
                    f"{stated(rows.loc['within'])} between groups within them."
                )
            if "slope_index" in rows.index:
                text += (
                    " From the bottom of the stated order to the top, the fitted rate changes by "
                    f"{stated(rows.loc['slope_index'], self._per)}."
                )
            sentences.append(text)
        return shortened(sentences)
