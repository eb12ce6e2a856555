"""The change in each rate over time, in percent."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from svygap.arrays import Numbers
from svygap.inequality import measures
from svygap.inequality.cells import Cells
from svygap.inequality.requests import count_periods
from svygap.inequality.result import RateResult, measured
from svygap.inequality.rules import RelativeChange
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.results import plots
from svygap.results.document import label_text
from svygap.results.findings import Paragraphs, shortened, stated
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose
from svygap.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TERMS = ["percent_change", "cumulative_percent_change"]


def changes(cells: Cells) -> tuple[Estimate, tuple[Rule, ...]]:
    """Both terms for each series, from its second period on."""
    periods = count_periods(cells.layout)

    def measure(values: Numbers) -> list[Numbers]:
        found = measures.percent_changes(cells.rates(values).reshape(len(values), -1, periods))
        return [found[term] for term in _TERMS]

    rates = cells.rate_labels()
    later = np.flatnonzero(np.arange(len(rates)) % periods)
    labels = rates.iloc[later.repeat(2)].assign(term=_TERMS * len(later))
    earlier = np.column_stack([later - 1, later - later % periods])
    df = cells.df(rates)
    estimate = measured(cells, measure, labels, np.minimum(df[later, None], df[earlier]).ravel())
    return estimate, (RelativeChange(np.arange(len(labels)), unit=100.0),)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PercentChange(RateResult):
    """The result of `Rates.percent_change`."""

    _first: Any
    _kind: str

    _METHOD = Prose(
        "Each rate was compared with that of the period before and of the first period."
    )

    def plot(self, ax: "Axes | None" = None, **keys: Any) -> "Axes":
        """Draw the change since the period before and since the first, in two panels."""
        return plots.draw(self._chart(**keys), ax)

    def _chart(self, **keys: Any) -> Chart:
        since = {"percent_change": "the period before", "cumulative_percent_change": self._first}
        scales = {t: Scale.of_difference(f"% change since {label_text(since[t])}") for t in since}
        return self._terms_chart(scales, keys)

    def _default_terms(self) -> list[str]:
        return ["percent_change"]

    def _tables(self) -> tuple[Table, ...]:
        if not self._is_trend:
            return super()._tables()
        headers = ["% since the period before", f"% since {label_text(self._first)}"]
        return self._wide_tables(self._scaled(), dict(zip(_TERMS, headers, strict=True)))

    def _finding(self) -> Paragraphs:
        first, last = map(label_text, (self._first, self._estimate.labels["time"].iloc[-1]))
        return shortened(
            [
                f"From {first} to {last}, the change in the {self._kind}"
                f"{f' for {name}' if name else ''} is "
                f"{stated(rows.loc['cumulative_percent_change'], '%')}."
                for name, rows in self._latest()
            ]
        )
