"""One look for every plot: series differ in colour, marker and dashes, and show intervals."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from svygap.registry import limits
from svygap.results.document import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLORS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "D", "^", "v", "P", "X", "*")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MOST_MARKERS = 25
_MOST_NAMED_LINES = 300
"""Beyond this, names would overlap even in the tallest figure, and take minutes to lay out."""


class Style(NamedTuple):
    color: str
    marker: str
    linestyle: Any


def style(series: int) -> Style:
    """The look of the first, second, ... series of a plot."""
    return Style(
        _COLORS[series % len(_COLORS)],
        _MARKERS[series % len(_MARKERS)],
        _DASHES[series % len(_DASHES)],
    )


def plain(label: Any) -> str:
    """A label from the data, safe from being read as mathematics."""
    return label_text(label).replace("$", r"\$")


def axes(ax: "Axes | None", size: tuple[float, float] = (7.0, 4.2)) -> "Axes":
    """The user's axes or those of a new figure, in the common look."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def panels(ax: "Axes | None", count: int, *, share_y: bool = True) -> list["Axes"]:
    """`count` panels, in a new figure or in the place that the user's axes take up."""
    limits.PANELS.require("The plot", panels=count)
    if count == 1:
        return [axes(ax)]
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(1 + 3.4 * columns, 0.6 + 3.1 * rows), layout="constrained")
        ax = figure.add_subplot()
    place = ax.get_subplotspec()
    assert place is not None
    grid = place.subgridspec(rows, columns)
    ax.set_subplotspec(grid[0])
    others = [
        ax.figure.add_subplot(grid[i], sharey=ax if share_y else None) for i in range(1, count)
    ]
    return [axes(panel) for panel in (ax, *others)]


def legend(ax: "Axes", handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> None:
    """A legend that shows every label as it is, even one that starts with an underscore."""
    box = ax.legend(handles, ["label"] * len(labels), edgecolor="none", framealpha=0.85, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def forest(
    tidy: pd.DataFrame,
    ax: "Axes | None",
    *,
    rows: Sequence[Hashable],
    series: Hashable | None = None,
    xlabel: str,
    origin: float | None = 0.0,
) -> "Axes":
    """Points with intervals: one line for each combination of `rows`, one style for each series."""
    names = [
        ", ".join(text for text in map(plain, keys) if text)
        for keys in tidy[list(rows)].itertuples(index=False)
    ]
    line, shown = pd.factorize(np.array(names, dtype=object))
    parts = _series(tidy, series)
    ax = axes(ax, (7.0, min(1.4 + 0.2 * len(shown) * (1 + len(parts) / 2), 30)))
    handles = []
    for index, (_, chosen) in enumerate(parts):
        look, part = style(index), tidy[chosen]
        height = line[chosen] + (index - (len(parts) - 1) / 2) * 0.6 / len(parts)
        ax.hlines(height, _finite(part["conf_low"]), _finite(part["conf_high"]), color=look.color)
        handles += ax.plot(part["estimate"], height, look.marker, color=look.color, markersize=5.5)
    if origin is not None:
        ax.axvline(origin, color="0.45", linewidth=0.8, zorder=1)
    every = -(-len(shown) // _MOST_NAMED_LINES) or 1
    ax.set_yticks(range(0, len(shown), every), list(shown[::every]))
    if every > 1:
        ax.set_ylabel(f"One line in {every:,} is named")
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.grid(axis="x", color="0.92")
    _without_offset(ax.xaxis)
    ax.set_xlabel(f"{plain(xlabel)}\nwith 95% intervals")
    if series is not None:
        labels = [label for label, _ in parts]
        legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return ax


def curves(
    tidy: pd.DataFrame,
    ax: "Axes | None",
    *,
    x: Hashable,
    series: Hashable | None = None,
    xlabel: str,
    ylabel: str,
    origin: float | None = None,
    steps: bool = False,
    show_legend: bool = True,
) -> "Axes":
    """Lines with shaded intervals, one for each series. Missing limits leave a line bare."""
    parts = _series(tidy, series)
    ax = axes(ax)
    numeric = pd.api.types.is_numeric_dtype(tidy[x].infer_objects())
    position = tidy[x].to_numpy(float) if numeric else pd.factorize(tidy[x])[0].astype(float)
    dated = pd.api.types.is_datetime64_any_dtype(tidy[x].infer_objects())
    if dated:
        position = tidy[x].infer_objects().to_numpy()
    drawn: dict[str, Any] = {"drawstyle": "steps-post" if steps else "default"}
    handles = []
    for index, (_, chosen) in enumerate(parts):
        order = np.argsort(position[chosen], kind="stable")
        look, part, at = style(index), tidy[chosen].iloc[order], position[chosen][order]
        low, high = _finite(part["conf_low"]), _finite(part["conf_high"])
        if len(part) == 1:
            ax.vlines(at, low, high, color=look.color)
        else:
            step: Any = "post" if steps else None
            ax.fill_between(at, low, high, color=look.color, alpha=0.15, linewidth=0, step=step)
            # Edges in the series' own dashes tell overlapping bands apart without colour.
            edges = np.column_stack([low, high])
            ax.plot(at, edges, color=look.color, linestyle=look.linestyle, linewidth=0.5, **drawn)
        handles += ax.plot(
            at,
            part["estimate"].to_numpy(float),
            color=look.color,
            linestyle=look.linestyle,
            marker=look.marker if len(part) <= _MOST_MARKERS and not steps else "",
            markersize=4,
            **drawn,
        )
    if dated:
        ax.tick_params(axis="x", labelrotation=30)
    elif not numeric:
        ax.set_xticks(np.unique(position), [plain(label) for label in tidy[x].unique()])
    elif (position % 1 == 0).all():
        ax.locator_params(axis="x", integer=True, nbins=6)
    if origin is not None:
        ax.axhline(origin, color="0.45", linewidth=0.8, zorder=1)
    ax.grid(axis="y", color="0.92")
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    _without_offset(ax.yaxis)
    if series is not None and show_legend:
        crowded = {"fontsize": "x-small", "ncols": 2} if len(parts) > 4 else {}
        if crowded:  # Headroom keeps a long legend off the curves.
            bottom, top = ax.get_ylim()
            ax.set_ylim(bottom, top + 0.05 * len(parts) * (top - bottom))
        legend(ax, handles, [label for label, _ in parts], **crowded)
    return ax


def _without_offset(axis: Any) -> None:
    """Ticks show whole values, since a "1e6" in the corner is easily missed."""
    if np.abs(axis.get_view_interval()).max() >= 1e4 and axis.get_scale() == "linear":
        axis.set_major_formatter("{x:,.10g}")
        axis.get_major_locator().set_params(nbins=5)


def _series(tidy: pd.DataFrame, key: Hashable | None) -> list[tuple[Any, np.ndarray]]:
    if key is None:
        return [(None, np.ones(len(tidy), dtype=bool))]
    codes, labels = pd.factorize(tidy[key], use_na_sentinel=False)
    limits.SERIES.require("The plot", series=len(labels))
    return [(label, codes == code) for code, label in enumerate(labels)]


def _finite(ends: pd.Series) -> np.ndarray:
    values = ends.to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)
