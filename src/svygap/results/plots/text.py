"""The size of text, and lines that fit a width. Lengths are in inches."""

import textwrap
import warnings
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from svygap.results.plots.fonts import covering

POINTS = 9
LINE = 1.33 * POINTS / 72


def width(text: str) -> float:
    font = FontProperties(size=POINTS)
    return max(_width(line, font) for line in text.split("\n"))


@lru_cache(maxsize=4096)
def _width(line: str, font: FontProperties) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A missing glyph is reported when it is drawn.
        font = covering(line, font)
        return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]) / 72


def height(text: str) -> float:
    return LINE * (text.count("\n") + 1) if text else 0.0


def wrapped(text: str, room: float) -> str:
    """Every character is kept, however many lines that takes."""
    lines = []
    for line in text.split("\n"):
        fitted, letters = line, len(line)
        while letters > 4 and (needed := width(fitted)) > room:
            letters = max(4, min(letters - 1, int(1.1 * letters * room / needed)))
            # An escaped dollar is one character, which no break may split.
            broken = textwrap.fill(line.replace(r"\$", "$"), letters, break_on_hyphens=False)
            fitted = broken.replace("$", r"\$")
        lines.append(fitted)
    return "\n".join(lines)
