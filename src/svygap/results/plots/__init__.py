"""Figures. A result says what to show in a `Chart`, and `draw` decides how it looks.

Matplotlib is slow to import, so the modules that need it are loaded by the first drawing.
"""

from typing import TYPE_CHECKING

from svygap.results.plots.chart import HOLLOW, Chart, Scale, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["HOLLOW", "Chart", "Scale", "axes", "draw", "plain"]


def draw(chart: Chart, ax: "Axes | None" = None) -> "Axes":
    """Draw in a new figure, or in the place that `ax` takes up. The first panel is returned."""
    from svygap.results.plots import figure

    return figure.draw(chart, ax)


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """The user's axes or those of a new figure, for what is no chart."""
    from svygap.results.plots import figure

    return figure.new_axes(size) if ax is None else ax
