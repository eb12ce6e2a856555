"""One rule for ticks: the densest round values whose labels have room, in the scale's units."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from svygap.arrays import Floats
from svygap.results.plots import text

_GAP = 0.14
"""Between two labels, in inches."""
_RATIOS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))


class Labels(ticker.Formatter):
    """Whole values, since a "1e6" in the corner is easily missed."""

    def __init__(self, kind: str, names: Mapping[float, str]) -> None:
        self.kind, self.names = kind, names

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float] | Floats) -> list[str]:
        if self.names:
            return [self.names.get(value, "") for value in values]
        shown = np.asarray(values, dtype=float) * (100 if self.kind in ("percent", "points") else 1)
        largest = np.abs(shown).max(initial=0)
        comma = "," if largest >= 1e4 or (largest >= 1e3 and self.kind != "along") else ""
        if self.kind == "ratio" or largest >= 1e15 or 0 < largest < 1e-6:
            texts = [f"{value:{comma}.7g}" for value in shown]
        else:
            slack = 1e-6 * (np.ptp(shown) if len(shown) > 1 else largest)
            fits = (n for n in range(15) if np.allclose(shown.round(n), shown, rtol=0, atol=slack))
            places = next(fits, 15)
            texts = [f"{value + 0.0:{comma}.{places}f}" for value in shown.round(places)]
        return [self.fix_minus(each) + "%" * (self.kind == "percent") for each in texts]


class Roomy(ticker.Locator):
    """It measures when it is drawn, and so suits a panel of any size."""

    def __init__(self, labels: Labels, *, is_whole: bool) -> None:
        self.labels, self.is_whole = labels, is_whole

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        ticks, slack = np.empty(0), 1e-10 * (high - low) * (axis.get_scale() != "log")
        for each in self._candidates(low, high, axis.get_scale() == "log"):
            inside = each[(each >= low - slack) & (each <= high + slack)]
            if len(inside):
                ticks = inside
                if self._has_room(ticks, axis):
                    break
        return ticks

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        axis: Any = self.axis
        usual = ticker.LogLocator() if axis.get_scale() == "log" else ticker.AutoLocator()
        usual.set_axis(axis)
        return usual.nonsingular(v0, v1)

    def _candidates(self, low: float, high: float, is_log: bool) -> Iterator[Floats]:
        if self.labels.names:
            named = np.sort(list(self.labels.names))
            yield from (named[::every] for every in range(1, len(named) + 1))
        elif is_log and high > 3 * low:
            powers = np.arange(np.floor(np.log10(low)), min(np.ceil(np.log10(high)), 307) + 1)
            for steps in _RATIOS[int(high > 30 * low) :]:
                yield np.outer(10.0**powers, steps).ravel()
            yield from (10.0 ** powers[powers % every == 0] for every in range(1, len(powers) + 1))
        else:
            for bins in range(7, 0, -1):
                rounded = ticker.MaxNLocator(
                    bins, steps=[1, 2, 5, 10], integer=self.is_whole, min_n_ticks=min(bins, 3)
                )
                yield np.asarray(rounded.tick_values(low, high))

    def _has_room(self, ticks: Floats, axis: Any) -> bool:
        is_x, box = axis.axis_name == "x", axis.axes.bbox
        length = (box.width if is_x else box.height) / axis.axes.figure.dpi
        ends, at = (axis.get_transform().transform(v) for v in (axis.get_view_interval(), ticks))
        size = text.width if is_x else text.height
        sizes = np.array([size(label) for label in self.labels.format_ticks(ticks)])
        apart = np.diff(at) / np.ptp(ends) * length
        return bool((apart >= (sizes[1:] + sizes[:-1]) / 2 + _GAP).all())


def set_ticks(
    axis: Axis, kind: str, names: Mapping[float, str] | None = None, *, is_whole: bool = False
) -> None:
    """`kind` is that of a `Scale`, or "along" for the key of a curve."""
    labels = Labels(kind, names or {})
    axis.set_major_locator(Roomy(labels, is_whole=is_whole))
    axis.set_major_formatter(labels)
    axis.set_minor_locator(ticker.NullLocator())


def set_dates(axis: Axis, room: float) -> None:
    untyped: Any = dates
    locator = untyped.AutoDateLocator(minticks=2, maxticks=max(4, int(room / 0.7)))
    axis.set_major_locator(locator)
    axis.set_major_formatter(untyped.ConciseDateFormatter(locator))
