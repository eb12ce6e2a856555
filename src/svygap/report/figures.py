"""A result's plots as PNG and SVG, with words for readers who cannot see them."""

import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from svygap.errors import SvygapWarning, counted, warn
from svygap.results.plots.chart import DOTS_PER_INCH
from svygap.results.supplement import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS_PER_INCH = 96
_NO_FONT = "The figure's font lacks some characters of the labels."
# With a fixed salt a second run writes the same SVG; with TeX off no label is run as TeX.
_SETTINGS: dict[Any, Any] = {"svg.hashsalt": "svygap", "text.usetex": False}


@dataclass(frozen=True)
class Figure:
    """One figure, drawn."""

    suffix: str
    """What follows the analysis's name in the names of its files."""
    caption: str
    description: str
    png: bytes
    svg: bytes
    width: int
    """In the pixels of a web page."""

    @property
    def lacks_characters(self) -> bool:
        return _NO_FONT in self.caption


def draw(plot: Plot) -> Figure:
    """Draw without showing anything, and leave no figure open."""
    import matplotlib.pyplot as plt

    earlier = set(plt.get_fignums())
    try:
        with plt.ioff(), plt.rc_context(_SETTINGS), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SvygapWarning)
            warnings.filterwarnings("always", "Glyph")
            figure: Any = plot.draw().figure
            png = _saved(figure, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
            svg = _saved(figure, format="svg", metadata={"Date": None})
        cautions = dict.fromkeys(map(_caution, caught))
        caption = " ".join(filter(None, [f"{plot.caption}.", *cautions]))
        width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
        return Figure(plot.suffix, caption, _description(figure.axes), png, svg, width)
    finally:
        for number in set(plt.get_fignums()) - earlier:
            plt.close(number)


def warn_of_boxes(figures: Iterable[Figure]) -> None:
    """Once for a whole report."""
    if count := sum(figure.lacks_characters for figure in figures):
        warn(
            "missing_font",
            f"No font on this machine has all the characters of the labels, so boxes stand for "
            f"some in {counted(count, 'figure')}. Install a font for that script, such as Noto "
            "Sans CJK, and delete the font list in matplotlib.get_cachedir().",
        )


def _saved(figure: Any, **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, **options)
    return buffer.getvalue()


def _caution(warning: warnings.WarningMessage) -> str:
    if "missing from" in str(warning.message) and "Glyph" in str(warning.message):
        return _NO_FONT
    return str(warning.message) if warning.category is SvygapWarning else ""


def _description(panels: list["Axes"]) -> str:
    """What the figure shows, read from its own labels."""

    def sentence(lead: str, labels: Iterable[str]) -> str:
        words = dict.fromkeys(" ".join(label.replace(r"\$", "$").split()) for label in labels)
        return f"{lead}: {text}." if (text := "; ".join(filter(None, words))) else ""

    legends = [legend for panel in panels if (legend := panel.get_legend())]
    figure: Any = panels[0].figure
    foot = figure.get_supxlabel()
    rows = [] if panels[0].get_ylabel() else panels[0].get_yticklabels()
    sentences = (
        sentence("Horizontal axis", [*(p.get_xlabel() for p in panels), foot]),
        sentence("Vertical axis", (panel.get_ylabel() for panel in panels)),
        sentence("Rows", (row.get_text() for row in rows[:12])),
        sentence("Panels", (panel.get_title() for panel in panels)),
        sentence("Series", (text.get_text() for legend in legends for text in legend.get_texts())),
    )
    return " ".join(filter(None, sentences))
