"""The widths of text and of columns, in em, for the formats that fit a table to a page.

They are those of Computer Modern, which is a little wider than Times.
"""

import numpy as np

from svygap.arrays import Floats

_LONGEST_WORD = 9.0
_LETTERS = {
    0.28: "il.,:;!'[]|",
    0.34: " fj-",
    0.40: "rst()I",
    0.45: "cez",
    0.50: "0123456789ago/",
    0.56: "bdhknpquvxyJS",
    0.79: "wABCDEFGHKLNOPQRTUVXYZ_<>=+−",
    0.84: "m%",
}
_LETTER_WIDTHS = {letter: width for width, letters in _LETTERS.items() for letter in letters}


def text_width(text: str) -> float:
    """A little over the width of the text, since a pair of letters may be set apart."""
    return 1.02 * sum(_LETTER_WIDTHS.get(letter, 1.03) for letter in text)


def column_widths(header: str, *cells: str) -> tuple[float, float, float]:
    """What a column needs with nothing wrapped, with its header wrapped, and with all wrapped."""

    def longest_word(text: str) -> float:
        return min(max(map(text_width, text.split()), default=0.0), _LONGEST_WORD)

    body = max(map(text_width, set(cells)), default=0.0)
    least = max(1.0, *map(longest_word, {header, *cells}))
    return max(body, least, text_width(header)), max(body, least), least


def shared_out(room: float, needed: Floats, most: Floats) -> Floats:
    """Each column's need, and what room is left for the narrower columns first."""
    widths = np.clip(np.arange(0, room, 0.1)[:, None], needed, most)
    shared: Floats = widths[widths.sum(axis=1) <= room][-1]
    return shared
