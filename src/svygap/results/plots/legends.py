"""The one legend of a figure, which lies outside the panels."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.legend import Legend

from svygap.results.plots import text

_HANDLE = 0.62
"""The inches that an entry takes up besides its text."""

Entries = Sequence[tuple[Any, str]]


def below(ax: Axes, entries: Entries, title: str) -> float:
    """At the foot of the figure, in as many columns as fit. Gives the height to leave for it."""
    figure: Any = ax.figure
    room = figure.get_figwidth() - 0.2
    fitted = [(handle, text.wrapped(name, room / 2 - _HANDLE)) for handle, name in entries]
    widths = [text.width(name) + _HANDLE for _, name in fitted]
    columns = len(widths) if sum(widths) <= room else max(1, int(room / max(widths)))
    columns = -(-len(widths) // -(-len(widths) // columns))
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": figure.transFigure}
    box = _legend(ax, fitted, text.wrapped(title, room), loc="lower center", ncols=columns, **place)
    box.set_in_layout(False)  # It belongs to the first panel, but would squeeze it.
    return float(box.get_window_extent().height / figure.dpi) + 0.05


def beside(panels: Sequence[Axes], corner: Axes, entries: Entries, title: str) -> None:
    """In a user's figure, whose foot is not ours, it goes to the right of the panel `corner`."""
    fitted = [(handle, text.wrapped(name, 1.5)) for handle, name in entries]
    box = _legend(corner, fitted, text.wrapped(title, 2), loc="upper left", bbox_to_anchor=(1, 1))
    figure: Any = corner.figure
    if figure.figure.get_layout_engine() is None:  # Nothing else will make room.
        left, right = panels[0].bbox.x0, corner.bbox.x1
        kept = max(0.5, 1 - box.get_window_extent().width / (right - left))
        start = panels[0].get_position().x0
        for panel in panels:
            x, y, wide, tall = panel.get_position().bounds
            panel.set_position((start + (x - start) * kept, y, wide * kept, tall))
            panel.set_in_layout(True)


def _legend(ax: Axes, entries: Entries, title: str, **options: Any) -> Legend:
    box = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),
        title=title or None,
        frameon=False,
        fontsize=text.POINTS,
        title_fontsize=text.POINTS,
        handlelength=2.4,
        handleheight=1.1,
        handletextpad=0.5,
        columnspacing=1.5,
        borderaxespad=0.2,
        **options,
    )
    # Matplotlib would leave out a label that starts with an underscore.
    for label, (_, name) in zip(box.get_texts(), entries, strict=True):
        label.set_text(name)
    return box
