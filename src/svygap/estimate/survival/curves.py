"""Survival probabilities over time, as Kaplan-Meier estimates or as a Cox model predicts them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats, chunks
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Limits, Rule
from svygap.results import plots, references
from svygap.results.document import label_text
from svygap.results.findings import Paragraphs, shortened, stated_for
from svygap.results.references import Prose, citing
from svygap.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHUNK_ENTRIES = 1 << 21


def time_chunks(times: Floats, rows: int) -> Iterator[Floats]:
    """As many times at once as keep their influence values small."""
    return (times[part] for part in chunks(len(times), max(1, _CHUNK_ENTRIES // rows)))


class LogLog(Rule):
    """For survival probabilities: a t interval for log(−log S), which keeps within 0 and 1."""

    def limits(self, estimate: Estimate, confidence: float) -> Limits:
        survival = estimate.values[self.rows]
        low, high = super().limits(estimate, confidence)
        power = np.exp((high - survival) / (survival * -np.log(survival)))
        inside = (survival > 0) & (survival < 1)
        return (
            np.where(inside, survival**power, np.maximum(low, 0.0)),
            np.where(inside, survival ** (1 / power), np.minimum(high, 1.0)),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SurvivalCurves(Result):
    """The share still free of the event at each time."""

    _time_label: str
    _start: float | None = None
    """Where whole curves begin; None if the estimates are at chosen times only."""
    _is_complete: bool = False
    """Whether every event time is there, so that the curve is flat between them."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each curve with its 95% pointwise band."""
        tidy, keys = self.tidy(), self._keys[:-1]
        names = [", ".join(map(label_text, row)) for row in tidy[keys].to_numpy(object)]
        tidy = tidy[["time", "estimate", "conf_low", "conf_high"]].assign(curve=names)
        ax = plots.curves(
            tidy if self._start is None else from_the_start(tidy, self._start),
            ax,
            x="time",
            series="curve" if keys else None,
            xlabel=self._time_label,
            ylabel="Survival\nwith 95% intervals",
            steps=self._is_complete,
        )
        if (legend := ax.get_legend()) is not None:
            legend.set_title(plots.plain(", ".join(keys)))
        return ax

    def _shares(self) -> list[str]:
        return self._terms

    def _method(self) -> Prose:
        if self._about.methods.text:
            return self._about.methods
        text = "Survival was estimated by the weighted product-limit method ({})."
        return citing(text, references.KAPLAN_MEIER_1958)

    def _inference(self) -> Prose:
        return Prose("Intervals are on the log-log scale.")

    def _finding(self) -> Paragraphs:
        tidy, keys = self.tidy().dropna(subset="estimate"), self._keys[:-1]
        ends = (tidy.groupby(keys, sort=False, observed=True) if keys else tidy).tail(1)
        return shortened(
            [
                f"At time {label_text(row['time'])}, the share still free of the event is "
                f"{stated_for(row, keys)}."
                for _, row in ends.iterrows()
            ]
        )

    def _untested_terms(self) -> list[str]:
        return self._terms

    def _needs_no_variance(self) -> Booleans:
        # A whole curve may well begin before its first event, and end with nobody left.
        estimate = self._estimate
        curves = [estimate.labels[key] for key in estimate.labels if key != "time"]
        lacking = pd.Series(estimate.unmeasured).groupby(curves, dropna=False, observed=True)
        return np.asarray(~lacking.transform("all") & (self._start is not None))


def from_the_start(tidy: pd.DataFrame, start: float) -> pd.DataFrame:
    """Each `curve` with a first point at which all survive."""
    first = tidy.drop_duplicates("curve").assign(time=start, estimate=1.0)
    return pd.concat([first.assign(conf_low=np.nan, conf_high=np.nan), tidy], ignore_index=True)
