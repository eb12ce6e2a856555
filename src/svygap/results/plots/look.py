"""How series differ. Never by colour alone, so that they can be told apart in grey."""

from typing import Any, NamedTuple

from matplotlib.colors import to_rgb

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLORS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "D", "^", "v", "P", "X", "*")
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
# Dark and light take turns, and no two of a shade have the same hatching.
_FILLS = (
    ("#0072B2", ""),
    ("#F0E442", "////"),
    ("#009E73", "...."),
    ("#56B4E9", "\\\\\\\\"),
    ("#D55E00", "xxxx"),
    ("#E69F00", "||||"),
    ("#333333", ""),
    ("#CC79A7", "----"),
)
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "zorder": 1.8}
GREY_FILL: dict[str, Any] = {"facecolor": "0.9"}


class Look(NamedTuple):
    color: str
    marker: str
    linestyle: Any

    @property
    def tint(self) -> tuple[float, float, float]:
        red, green, blue = (1 - 0.16 * (1 - part) for part in to_rgb(self.color))
        return red, green, blue


def look(series: int) -> Look:
    """That of the first, second, ... series."""
    return Look(
        _COLORS[series % len(_COLORS)],
        _MARKERS[series % len(_MARKERS)],
        _DASHES[series % len(_DASHES)],
    )


def fill(series: int) -> dict[str, Any]:
    color, hatch = _FILLS[series % len(_FILLS)]
    turn = series // len(_FILLS)
    return {"facecolor": color, "hatch": ("oo", "++", "**")[(turn - 1) % 3] if turn else hatch}
