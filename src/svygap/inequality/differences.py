"""Each group's rate against a reference group's: differences, ratios and excess cases."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svygap.arrays import Numbers
from svygap.errors import Notes, require_choice
from svygap.inequality import measures
from svygap.inequality.cells import Cells
from svygap.inequality.requests import paired_units
from svygap.inequality.result import RateResult, measured
from svygap.inequality.rules import RelativeChange, rate_rule
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import LogScale, Rule
from svygap.results import plots
from svygap.results.document import label_text
from svygap.results.estimates import in_percent
from svygap.results.findings import Paragraphs, shortened, stated
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose
from svygap.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADERS = {
    "rate": "rate",
    "rate_difference": "difference",
    "rate_ratio": "ratio",
    "excess_cases": "excess cases",
    "attributable_fraction": "attributable fraction",
}
_CUMULATIVE = ["cumulative_excess_cases", "cumulative_attributable_fraction"]


def compare_groups(
    cells: Cells, reference: Any, compare: Any, notes: Notes
) -> tuple[Estimate, tuple[Rule, ...]]:
    """The terms for each comparison group, against the reference group of its own area."""
    cells = cells.across_ages()
    layout = cells.layout
    compared, against = paired_units(layout, reference, compare, notes)
    terms = [*_HEADERS, *(_CUMULATIVE if "time" in layout.names else [])]

    def measure(values: Numbers) -> list[Numbers]:
        rate, _ = cells.overall(values)
        cases, population = cells.totals(values)
        expected = cases[:, against] / population[:, against] * population[:, compared]
        found = measures.differences(
            rate[:, compared],
            rate[:, against],
            cases[:, compared].sum(axis=2),
            expected.sum(axis=2),
        )
        return [found[term] for term in terms]

    labels = layout.labels(layout.units.iloc[compared], terms)
    own, other = cells.df(labels), cells.df(layout.labels(layout.units.iloc[against], terms))
    df = np.where(labels["term"] == "rate", own, np.minimum(own, other))
    so_far = np.minimum.accumulate(df.reshape(len(compared), -1, len(terms)), axis=1).ravel()
    estimate = measured(
        cells, measure, labels, np.where(labels["term"].isin(_CUMULATIVE), so_far, df)
    )
    # A difference from a rate that has no measured variance, such as 0, has none either.
    units = layout.labels(layout.units, ["rate"])
    rates = measured(cells, lambda values: [cells.overall(values)[0]], units, cells.df(units))
    flat = rates.settled().unmeasured.reshape(len(layout.units), -1)
    in_period = ~labels["term"].isin(["rate", *_CUMULATIVE]).to_numpy()
    estimate = estimate.without_variance(
        np.repeat(flat[compared] | flat[against], len(terms)) & in_period
    )
    fractions = [term for term in terms if term.endswith("fraction")]
    return estimate, (
        rate_rule(cells, estimate.find(term="rate"), compared),
        LogScale(estimate.find(term="rate_ratio")),
        RelativeChange(estimate.find(term=fractions), unit=-1.0),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupDifferences(RateResult):
    """The result of `Rates.group_diff`."""

    _reference: Any
    _kind: str
    """ "rate", "crude rate" or "age-standardised rate"."""

    _METHOD = Prose(
        "Each group's rate was compared with the reference group's by their difference and ratio. "
        "Excess cases are those beyond what the reference group's rates would give, and the "
        "attributable fraction is their share of the group's cases."
    )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        scale: float | None = None,
        relative: str = "attributable_fraction",
        **keys: Any,
    ) -> "Axes":
        """Draw the difference, the attributable fraction and the excess cases, in three panels.

        ``relative="rate_ratio"`` puts the ratio in the middle. Labels such as ``group="Black"``
        choose what is drawn. The first panel is returned, and its `figure` holds them all.
        """
        require_choice("relative", relative, ("attributable_fraction", "rate_ratio"))
        if scale is not None:
            return self.with_scale(scale).plot(ax, relative=relative, **keys)
        return plots.draw(self._chart(relative, **keys), ax)

    def _chart(self, relative: str = "attributable_fraction", /, **keys: Any) -> Chart:
        difference = (
            f"Difference from {self._about.wording.named('group', self._reference)}{self._per}"
        )
        fraction = Scale("Attributable fraction", "percent", 0.0)
        scales = {
            "rate_difference": Scale.of_difference(difference),
            relative: Scale.of_ratio("Rate ratio") if relative == "rate_ratio" else fraction,
            "excess_cases": Scale.of_difference("Excess cases"),
        }
        return self._terms_chart(scales, keys)

    def _default_terms(self) -> list[str]:
        return ["rate_difference"]

    def _untested_terms(self) -> list[str]:
        return ["rate"]

    def _shares(self) -> list[str]:
        return ["attributable_fraction", "cumulative_attributable_fraction"]

    def _levels(self) -> list[str]:
        return ["rate", *self._shares()]

    def _rows(self, confidence: float = 0.95) -> pd.DataFrame:
        rows = super()._rows(confidence)
        return rows if self._is_trend else rows[~rows["term"].isin(_CUMULATIVE)]

    def _tables(self) -> tuple[Table, ...]:
        if not self._is_trend:
            return super()._tables()
        shares, wording = self._shares(), self._about.wording
        tidy, _ = in_percent(self._rows(), shares, wording)
        footnotes = ("Attributable fractions are in percent.",)
        last = tidy["term"].isin(_CUMULATIVE) & (tidy["time"] == tidy["time"].iloc[-1])
        totals = self._tabulate(tidy[last].drop(columns="time"))
        overall = replace(totals, caption=f"Over all periods, {self._span}")
        tables = (*self._wide_tables(tidy, _HEADERS), overall)
        return tuple(replace(table, footnotes=footnotes) for table in tables)

    @property
    def _span(self) -> str:
        return " to ".join(map(label_text, self._estimate.labels["time"].iloc[[0, -1]]))

    def _finding(self) -> Paragraphs:
        reference, sentences = self._about.wording.named("group", self._reference), []
        for name, rows in self._latest():
            text = (
                f"For {name}, the {self._kind}{self._when} is "
                f"{stated(rows.loc['rate'], self._per)}. It differs from that of {reference} by "
                f"{stated(rows.loc['rate_difference'], self._per)}, a ratio of "
                f"{stated(rows.loc['rate_ratio'])}."
            )
            term = "cumulative_excess_cases" if self._is_trend else "excess_cases"
            span = f" from {self._span}" if self._is_trend else ""
            sentences.append(
                f"{text} The excess of cases{span} over those expected at the rates of "
                f"{reference} is {stated(rows.loc[term])}."
            )
        return shortened(sentences)
