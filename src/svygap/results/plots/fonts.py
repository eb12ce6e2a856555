"""Other fonts of the machine, for the characters that the usual one lacks."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text


def covering(text: str, font: FontProperties) -> FontProperties:
    """The font, followed by as many others as it takes to show the text."""
    if text.isascii():
        return font
    lacking = {c for c in text if c.isprintable()} - _characters(font_manager.findfont(font))
    families = list(font.get_family())
    upright = (entry for entry in font_manager.fontManager.ttflist if entry.style == "normal")
    for entry in sorted(upright, key=lambda entry: ("Sans" not in entry.name, entry.name)):
        if not lacking:
            break
        # A font of last resort has every character, as a box.
        is_real = "lastresort" not in entry.name.lower().replace(" ", "")
        if is_real and (found := lacking & _characters(entry.fname)):
            families.append(entry.name)
            lacking -= found
    font = font.copy()
    font.set_family(families)
    return font


def cover(artist: Any) -> None:
    """Give all the text of a figure or of some axes the fonts that any of it needs."""
    for ax in artist.findobj(lambda each: hasattr(each, "get_xticklabels")):
        ax.get_xticklabels(), ax.get_yticklabels()  # They have no text until they are asked for.
    texts = artist.findobj(Text)
    whole = "".join(text.get_text() for text in texts)
    usual = FontProperties()
    if further := covering(whole, usual).get_family()[len(usual.get_family()) :]:
        for text in texts:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *further])))


@lru_cache(maxsize=16)
def _characters(path: str) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # Matplotlib's list outlives a font that is removed.
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    return frozenset()
