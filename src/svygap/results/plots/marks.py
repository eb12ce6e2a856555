"""What is drawn inside a panel. Each function gives what the legend shows, by series."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from svygap.results.plots import text
from svygap.results.plots.chart import REST, TOTAL
from svygap.results.plots.look import GREY_FILL, fill, look

Handles = dict[Any, Any]

SERIES_PITCH = 0.11
BAR_PITCH = 0.6
"""The heights that a point and a bar take up, in inches."""
_MOST_MARKERS = 25


def points(ax: Axes, cells: pd.DataFrame, styles: int) -> Handles:
    """A point and its interval for each estimate, with the series one under another."""
    handles: Handles = {}
    for style, part in _by_style(cells):
        own, at = look(style), part["at"] + (style - (styles - 1) / 2) * SERIES_PITCH
        ax.hlines(at, part["conf_low"], part["conf_high"], color=own.color, linewidth=1.2)
        (handles[style],) = ax.plot(part["estimate"], at, own.marker, color=own.color, markersize=5)
        _open(ax, part["estimate"], at, part["is_hollow"], handles[style])
    return handles


def curves(ax: Axes, cells: pd.DataFrame, styles: int, mark: str, *, has_bars: bool) -> Handles:
    """A line for each series, with a bar at each point or a band."""
    handles: Handles = {}
    parts = _by_style(cells.sort_values("at", kind="stable"))
    reach = {style: (part["conf_high"] - part["conf_low"]).mean() for style, part in parts}
    banded = sorted((s for s in reach if reach[s] > 0), key=lambda style: -reach[style])
    is_step = mark == "step"
    drawn: dict[str, Any] = {"drawstyle": "steps-post" if is_step else "default"}
    for style, part in parts:
        own, at, low, high = look(style), part["at"], part["conf_low"], part["conf_high"]
        is_marked = has_bars or len(part) == 1 or (len(part) <= _MOST_MARKERS and not is_step)
        (line,) = ax.plot(
            at,
            part["estimate"],
            color=own.color,
            linestyle="" if mark == "dot" and has_bars else own.linestyle,
            linewidth=1.4,
            marker=own.marker if is_marked else "",
            markersize=5 if has_bars else 3.5,
            zorder=2.2,
            **drawn,
        )
        handles[style], movable = (
            line,
            [line, *_open(ax, at, part["estimate"], part["is_hollow"], line)],
        )
        if has_bars or len(part) == 1:
            movable.append(ax.vlines(at, low, high, color=own.color, linewidth=1))
            # Side by side on the page, while the data keep their true place.
            aside = (style - (styles - 1) / 2) * min(0.05, 0.25 / styles)
            shift = ScaledTranslation(aside, 0, ax.figure.dpi_scale_trans)
            for artist in movable:
                artist.set_transform(ax.transData + shift)
            ax.update_datalim(part[["at", "estimate"]].dropna().to_numpy())
        elif style in banded:
            # Opaque, the narrowest on top, so that no colours mix. Edges show what is covered.
            step: Any = "post" if is_step else None
            layer = 1 + banded.index(style) / (2 * len(banded))
            ax.fill_between(at, low, high, color=own.tint, linewidth=0, step=step, zorder=layer)
            if len(banded) > 1:
                edges = np.column_stack([low, high])
                ax.plot(at, edges, color=own.color, ls=own.linestyle, lw=0.55, **drawn)
    return handles


def bars(ax: Axes, cells: pd.DataFrame) -> Handles:
    """Parts stacked from zero, to the side of their sign. Their total is marked below them."""
    handles: Handles = {}
    ends: dict[tuple[float, bool], float] = {}
    for style, part in _by_style(cells.dropna(subset="estimate")):
        at, sizes, term = part["at"].to_numpy(), part["estimate"].to_numpy(), part["term"].iloc[0]
        if term == TOTAL:
            ax.hlines(at + 0.18, part["conf_low"], part["conf_high"], color="black", linewidth=1.2)
            (handles[style],) = ax.plot(sizes, at + 0.18, "D", color="black", markersize=5)
            continue
        sides = list(zip(at, sizes < 0, strict=True))
        starts = np.array([ends.get(side, 0.0) for side in sides])
        ends.update(zip(sides, starts + sizes, strict=True))
        filled = GREY_FILL if term == REST else fill(style)
        handles[style] = ax.barh(
            at - 0.06, sizes, 0.3, starts, edgecolor="0.15", linewidth=0.5, zorder=1.5, **filled
        )[0]
    ax.use_sticky_edges = False
    return handles


def write_sizes(ax: Axes, room: float, factor: float) -> None:
    """In each part of a bar that is long enough. The panel is at least `room` wide."""
    span = float(np.ptp(ax.get_xlim()))
    places = max(0, 1 - int(np.floor(np.log10(span * factor / 3))))
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    parts: list[Any] = list(ax.patches)
    for part in parts:
        size = f"{part.get_width() * factor:,.{places}f}".replace("-", "\N{MINUS SIGN}")
        if abs(part.get_width()) / span * room > text.width(size) + 0.1:
            x, y = part.get_center()
            ax.text(x, y, size, ha="center", va="center", fontsize=text.POINTS - 1, bbox=backing)


def numbers_at_risk(
    ax: Axes, counts: dict[str, Any], names: dict[str, str], label: str, times: np.ndarray
) -> None:
    """A line of `counts` for each series in `names`, under the ticks of the time axis."""

    def write(words: str, x: float | None, down: float, left: float = 0.0, **options: Any) -> None:
        ax.annotate(
            words,
            (0 if x is None else x, 0),
            (-72 * left, -72 * down),
            xycoords=("axes fraction" if x is None else "data", ax.xaxis.label),
            textcoords="offset points",
            annotation_clip=False,
            fontsize=text.POINTS,
            va="top",
            **options,
        )

    write(label, None, 0.06, style="italic")
    down = 0.08 + text.height(label)
    for series, name in names.items():
        if series in counts:
            numbers = [f"{count:,}" for count in counts[series](times)]
            for time, number in zip(times, numbers, strict=True):
                write(number, time, down, ha="center")
        write(name, None, down, 0.3, ha="right")
        down += max(text.LINE, text.height(name))


def _by_style(cells: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    return list(cells.groupby("style"))


def _open(ax: Axes, x: pd.Series, y: pd.Series, which: pd.Series, line: Any) -> list[Any]:
    if not which.any():
        return []
    own = {"color": line.get_color(), "markersize": line.get_markersize(), "zorder": 2.3}
    return ax.plot(x[which], y[which], line.get_marker(), markerfacecolor="white", **own)
