"""The flow diagram that STROBE asks for: those kept in one column, and exclusions beside it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.patches import Polygon, Rectangle

from svygap.results.document import one_line
from svygap.results.flow import Count, Flow, Step, overlap
from svygap.results.plots.figure import PrintFigure
from svygap.results.plots.fonts import cover
from svygap.results.plots.text import POINTS
from svygap.results.plots.text import width as inches_of
from svygap.results.sentences import capitalised

# Lengths are in points. The figure is as wide as the text of a page.
_WIDTH, _MARGIN, _LEADING, _PADDING, _GAP, _INDENT = 468, 4, 12, 6, 10, 10
_MAIN, _SIDE, _ARROW = 200, 250, 22
"""The widths of the boxes of those kept and of those left out, and the shortest arrow."""
_MOST_BRANCHES, _MOST_LISTED, _MOST_CHARACTERS = 4, 20, 400


@dataclass(frozen=True)
class _Line:
    text: str
    indent: int | None = None
    """None for a line that is centred."""
    is_bold: bool = False


@dataclass(frozen=True)
class _Box:
    left: float
    top: float
    width: float
    lines: tuple[_Line, ...]

    @property
    def bottom(self) -> float:
        return self.top + len(self.lines) * _LEADING + 2 * _PADDING

    @property
    def centre(self) -> float:
        return self.left + self.width / 2


_Path = tuple[tuple[float, float], ...]
"""The corners of an arrow."""


def draw_flow(flow: Flow, ax: Axes | None = None) -> Axes:
    """On the user's axes, the diagram shrinks or grows to fit."""
    boxes, arrows = _layout(flow)
    height = max(box.bottom for box in boxes) + _MARGIN
    if ax is None:
        inches = _WIDTH / 72, height / 72
        ax = plt.figure(figsize=inches, layout="none", FigureClass=PrintFigure).add_axes(
            (0, 0, 1, 1)
        )
    ax.set(xlim=(0, _WIDTH), ylim=(height, 0), aspect="equal", xticks=[], yticks=[])
    ax.set_axis_off()
    ax.apply_aspect()
    scale = ax.bbox.width / ax.figure.dpi * 72 / _WIDTH
    for box in boxes:
        size = box.width, box.bottom - box.top
        ax.add_patch(Rectangle((box.left, box.top), *size, fill=False, ec="black", lw=0.8 * scale))
        for at, line in enumerate(box.lines, start=1):
            ax.text(
                box.centre if line.indent is None else box.left + _PADDING + line.indent,
                box.top + _PADDING + at * _LEADING - 3,
                line.text,
                ha="center" if line.indent is None else "left",
                size=POINTS * scale,
                weight="bold" if line.is_bold else "normal",
                parse_math=False,
            )
    for path in arrows:
        (before, _), (x, y) = path[-2:]
        head = [(x - 2.5, y - 6), (x + 2.5, y - 6)]
        if before != x:
            head = [(x - 6, y - 2.5), (x - 6, y + 2.5)]
        ax.plot(*zip(*path, strict=True), color="black", lw=0.8 * scale, solid_capstyle="butt")
        ax.add_patch(Polygon([(x, y), *head], color="black", lw=0))
    cover(ax)
    return ax


def _layout(flow: Flow) -> tuple[list[_Box], list[_Path]]:
    above = _box(_MARGIN, _MARGIN, _MAIN, _heading(Count(flow.source, flow.rows)))
    boxes, arrows, x = [above], list[_Path](), above.centre
    free = float(_MARGIN)  # Where the next box of exclusions may start.
    for step, kept in flow.stages():
        side = _box(_WIDTH - _MARGIN - _SIDE, 0, _SIDE, _exclusions(step))
        middle = max(above.bottom + _ARROW / 2, free + side.bottom / 2)
        side = replace(side, top=middle - side.bottom / 2)
        top, free = max(2 * middle - above.bottom, side.bottom - _ARROW), side.bottom + _GAP / 2
        below = _box(_MARGIN, top, _MAIN, _heading(Count(step.words, kept)))
        arrows += [((x, above.bottom), (x, below.top)), ((x, middle), (side.left, middle))]
        boxes += [side, above := below]
    if not flow.groups:
        return boxes, arrows
    top, count = above.bottom + 3 * _GAP, len(flow.groups)
    if count > _MOST_BRANCHES:
        ends = [_box(_MARGIN, top, _MAIN, _listed(flow.groups, 0))]
    else:
        width = min(_MAIN, (_WIDTH - 2 * _MARGIN + _GAP) / count - _GAP)
        pitch = (_WIDTH - 2 * _MARGIN - width) / max(count - 1, 1)
        ends = [
            _box(_MARGIN + at * pitch, top, width, [*_heading(group), *_listed(group.parts, None)])
            for at, group in enumerate(flow.groups)
        ]
    fork = above.bottom + 1.3 * _GAP
    arrows += [((x, above.bottom), (x, fork), (e.centre, fork), (e.centre, top)) for e in ends]
    tallest = max(len(end.lines) for end in ends)
    ends = [replace(e, lines=e.lines + (_Line(""),) * (tallest - len(e.lines))) for e in ends]
    return boxes + ends, arrows


def _heading(count: Count) -> list[_Line]:
    return [_Line(capitalised(count.words)), _Line(f"n = {count.rows:,}", is_bold=True)]


def _exclusions(step: Step) -> list[_Line]:
    lines = [_Line(f"Excluded (n = {step.lost:,})", 0, is_bold=True)]
    if len(parts := step.excluded.parts) == 1:
        return [*lines, _Line(capitalised(parts[0].lack), 0)]
    if parts:
        several = " (some lacked more than one)" * overlap(step.excluded)
        heading = _Line(f"{capitalised(step.excluded.words)}{several}:", 0)
        return [*lines, heading, *_listed(parts, _INDENT, True)]
    reasons = [count for count in (step.excluded, step.unknown) if count.rows]
    if len(reasons) == 1:
        return [*lines, _Line(capitalised(reasons[0].words), 0)]
    return lines + _listed(reasons, 0)


def _listed(counts: Sequence[Count], indent: int | None, may_overlap: bool = False) -> list[_Line]:
    shown = counts[:_MOST_LISTED] if may_overlap else _few(counts)
    lines = [_Line(f"{capitalised(count.words)} (n = {count.rows:,})", indent) for count in shown]
    if may_overlap and len(counts) > len(shown):
        lines.append(_Line(f"and {len(counts) - len(shown):,} more", indent))
    return lines


def _few(counts: Sequence[Count]) -> Sequence[Count]:
    """As many as a page holds, with the same sum."""
    if len(counts) <= _MOST_LISTED:
        return counts
    rest = counts[_MOST_LISTED - 1 :]
    others = Count(f"{len(rest):,} other groups", sum(count.rows for count in rest))
    return [*counts[: _MOST_LISTED - 1], others]


def _box(left: float, top: float, width: float, lines: Sequence[_Line]) -> _Box:
    room = width - 2 * _PADDING
    return _Box(left, top, width, tuple(part for line in lines for part in _wrapped(line, room)))


def _wrapped(line: _Line, room: float) -> list[_Line]:
    """The line in as few pieces as fit, by the font's own measure. Later pieces hang."""
    text = one_line(line.text).replace("(n = ", "(n\xa0=\xa0")
    if len(text) > _MOST_CHARACTERS:
        text = f"{text[: _MOST_CHARACTERS - 40]}…{text[-39:]}"
    hanging = None if line.indent is None else line.indent + _INDENT

    def fits(piece: _Line) -> bool:
        # Bold is wider, and a renderer's hinting can widen any text a little.
        return (1.2 if line.is_bold else 1.04) * 72 * inches_of(piece.text) + (
            piece.indent or 0
        ) <= room

    for characters in range(min(len(text), 70), 0, -1):
        pieces = [
            replace(line, text=piece, indent=hanging if at else line.indent)
            for at, piece in enumerate(textwrap.wrap(text, characters, break_on_hyphens=False))
        ]
        if all(map(fits, pieces)):
            return pieces
    return [line]
