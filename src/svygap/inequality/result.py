"""What rates and their measures have in common: a scale, tables by period, and plots."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Numbers
from svygap.errors import Notes, SvygapError, listing, quoted, warn
from svygap.inequality.cells import Cells
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.inference.uncertainty import Draws
from svygap.results.about import About, Fact
from svygap.results.document import (
    Document,
    Facts,
    label_text,
)
from svygap.results.estimates import estimates_table, rescaled, wide_table
from svygap.results.findings import Paragraphs, Share, Unit, comparisons
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.result import Result
from svygap.results.table import Table

# The power of the scale of rates that a term carries; the others are free of it.
_POWERS = {
    "rate": 1,
    "rate_difference": 1,
    "absolute_concentration": 1,
    "slope_index": 1,
    "between_group_variance": 2,
}
_MOST_SERIES = 8


def require_number(name: str, given: Any, positive: bool = True) -> None:
    is_real = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not is_real or not (0 if positive else -math.inf) < given < math.inf:
        kind = "positive" if positive else "finite"
        raise SvygapError(f"{name} must be a {kind} number; got {quoted(given)}.")


def measured(
    cells: Cells, measure: Callable[[Numbers], list[Numbers]], labels: pd.DataFrame, df: Floats
) -> Estimate:
    """Apply a function that gives one array for each term, so that terms vary fastest."""

    def flat(values: Numbers) -> Numbers:
        return np.stack(measure(values), axis=-1).reshape(len(values), -1)

    return cells.estimate.apply(flat, labels, df)


def described(about: About, estimate: Estimate, title: str, facts: Facts, notes: Notes) -> About:
    """`about` for a new result, with the cautions that its numbers call for."""
    terms, source = estimate.labels["term"], estimate.uncertainty
    if (undefined := np.isnan(estimate.values)).any():
        notes.add(
            "zero_rate", f"{listing(terms[undefined].unique())} is missing where a rate is zero."
        )
    if isinstance(source, Draws):
        below = (source.samples < estimate.values).mean(axis=0)
        lopsided = (np.abs(below - 0.5) > 0.4) & (estimate.std_error > 1e-12)
        if lopsided.any():
            notes.add(
                "extreme_draws",
                f"There are so few cases that the posterior mean of "
                f"{listing(terms[lopsided].unique())} rests on a few extreme draws in "
                f"{lopsided.sum():,} of the rows. Report the interval, or pool areas or age bands.",
            )
    by = tuple(key for key in ("area", "group", "time") if key in about.wording.keys)
    return replace(about, title=title, facts=(*facts, *about.facts), notes=tuple(notes), by=by)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateResult(Result):
    """A result whose tables and plots show rates on a scale. `tidy()` has them per person."""

    _scale: float
    _time_name: str

    def with_scale(self, scale: float) -> Self:
        """The same result, printed and plotted per `scale` people, such as 100,000."""
        require_number("scale", scale)
        return replace(self, _scale=scale)

    @property
    def _per(self) -> str:
        """ " per 100,000", to follow a number."""
        return "" if self._scale == 1 else f" per {self._scale:,.10g}"

    @property
    def _series_keys(self) -> list[str]:
        return [key for key in self._keys if key != "time"]

    @property
    def _has_tests(self) -> bool:
        """A posterior is read through its intervals."""
        return not isinstance(self._estimate.uncertainty, Draws)

    @property
    def _is_trend(self) -> bool:
        return "time" in self._keys and self._estimate.labels["time"].nunique() > 1

    def _scaled(self, confidence: float = 0.95, /, **keys: Any) -> pd.DataFrame:
        """The rows of `tidy()` that have these labels, on the scale for display."""
        tidy = self.tidy(confidence).iloc[self._estimate.find(**keys)]
        if tidy.empty:
            raise SvygapError("No estimate has all of these labels; tidy() lists those there are.")
        factor = float(self._scale) ** tidy["term"].map(lambda term: _POWERS.get(term, 0))
        return rescaled(tidy, factor)

    def _as_contrast(
        self, estimate: Estimate, about: About, rules: tuple[Rule, ...], ratio: bool
    ) -> Result:
        if ratio:
            return Result(estimate, about, rules)
        return RateResult(estimate, about, rules, _scale=self._scale, _time_name=self._time_name)

    def _measure(self, term: str) -> Measure:
        noun = self._about.wording.noun(term)
        return Measure(noun if term in ("theil", "between", "within") else f"the {noun}")

    def _scale_in_tidy(self, term: str) -> str:
        return " (with rates per person)" if self._per and term in _POWERS else ""

    def _unit_of(self, term: str) -> Unit:
        if term.endswith("percent_change"):
            return Share.POINTS.value
        return {1: self._per, 2: self._per and f" of rates{self._per}"}.get(
            _POWERS.get(term, 0), super()._unit_of(term)
        )

    def _document(self) -> Document:
        document = super()._document()
        if not self._footnotes():
            return document
        words = f"rates{self._per}"
        scale = Fact("Scale", f"{words}; tidy() has them per person", words=words)
        return replace(document, facts=(scale, *document.facts))

    def _rows(self, confidence: float = 0.95) -> pd.DataFrame:
        return self._scaled(confidence)

    def _footnotes(self) -> tuple[str, ...]:
        return (f"Rates are{self._per}.",) if self._per and _POWERS.keys() & self._terms else ()

    def _tabulate(self, rows: pd.DataFrame, confidence: float = 0.95) -> Table:
        tested = ~rows["term"].isin(self._untested_terms()) & self._has_tests
        return estimates_table(rows, tested, "", confidence)

    def _finding(self) -> Paragraphs:
        rows = self._rows() if self._has_tests else self._rows().assign(p_value=np.nan)
        return comparisons(rows, self._about, self._unit_of)

    def _wide_tables(self, tidy: pd.DataFrame, headers: dict[str, str]) -> tuple[Table, ...]:
        """A row for each period and a column for each term, in a table for each series."""
        tidy = tidy[tidy["term"].isin(headers)]
        series = self._series_names(tidy)
        captions, keys = series, ["time"]
        if series.nunique() > _MOST_SERIES:
            captions, keys = series.map(lambda _: ""), self._keys
        tables = []
        for caption, part in tidy.groupby(captions, sort=False):
            lead = f"{caption}: estimates" if caption else "Estimates"
            title = f"{lead} and 95% intervals"
            tables.append(wide_table(part, keys, headers, title, "estimate_and_interval"))
        return tuple(tables)

    def _series_names(self, tidy: pd.DataFrame, keys: Sequence[str] | None = None) -> pd.Series:
        keys, named = self._series_keys if keys is None else keys, self._about.wording.named
        rows = tidy[[*keys, "term"]].itertuples(index=False)
        names = [", ".join(map(named, keys, row)) for row in rows]
        return pd.Series(names, index=tidy.index, dtype=object)

    def _latest(self) -> list[tuple[str, pd.DataFrame]]:
        """For a finding: the name of each series and its last period's rows, indexed by term."""
        tidy = (
            self._scaled(time=self._estimate.labels["time"].iloc[-1:])
            if "time" in self._keys
            else self._scaled()
        )
        parts = tidy.groupby(self._series_names(tidy), sort=False)
        return [(name, part.set_index("term")) for name, part in parts]

    @property
    def _when(self) -> str:
        """ " in 2017", for the last period."""
        labels = self._estimate.labels
        return f" in {label_text(labels['time'].iloc[-1])}" if "time" in labels else ""

    def _chart(self) -> Chart:
        return replace(super()._chart(), data=self._scaled())

    def _plot_scale(self, term: str) -> Scale:
        """Rates, ratios and numbers of cases share no axis."""
        scale, unit = super()._plot_scale(term), self._unit_of(term)
        return replace(scale, label=f"{scale.label}{unit}") if term in _POWERS else scale

    def _terms_chart(self, scales: dict[str, Scale], keys: dict[str, Any]) -> Chart:
        """A panel for each of these terms, in the rows that have the labels `keys`."""
        tidy = self._scaled(**keys)
        tidy = first_few(tidy.assign(curve=self._series_names(tidy)), "curve", _MOST_SERIES)
        tidy = pd.concat(tidy[tidy["term"] == term] for term in scales)
        if self._is_trend:
            return self._trend(Chart(tidy, scales, series=self._series_keys))
        return Chart(tidy.assign(curve=tidy["curve"].replace("", "All")), scales, rows=["curve"])

    def _trend(self, chart: Chart) -> Chart:
        wording = self._about.wording
        label = wording.variable(self._time_name)
        return replace(chart, wording=wording, along="time", along_label=label)


def first_few(tidy: pd.DataFrame, key: str, most: int) -> pd.DataFrame:
    """The rows of as many labels as a plot can show."""
    labels = tidy[key].unique()
    if len(labels) > most:
        warn(
            "many_series",
            f"The plot shows the first {most} of {len(labels):,} series. Choose others by their "
            "labels, as in plot(group=...) or plot(area=[...]).",
        )
    return tidy[tidy[key].isin(labels[:most])]
