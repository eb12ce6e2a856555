"""A journal's table: three rules, and columns that fit the page.

A table that is too wide is set smaller and has its words wrapped, then turns the page, and at last
is cut into parts that repeat the keys. A number stays on one line with its interval.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from svygap.arrays import Floats
from svygap.results.document import TextTable
from svygap.results.widths import column_widths, shared_out, text_width
from svygap.results.word.markup import KEEP_WITH_NEXT, paragraph, rule, run
from svygap.results.word.styles import CELL_PADDING, MARGIN, PAGE, TABLE_SIZES, TWIPS

_WRAPPED = 12.0
"""The width, in em, down to which a column of words is wrapped to save room."""
_LONGEST_NUMBERS = 24.0
_INDENT = 1.0
_MOST_KEPT_TOGETHER = 0.6
"""Of a page's height. A longer table may break, or it would leave too much of a page empty."""


@dataclass(frozen=True)
class Fitted:
    """A table, or some of its columns, as it goes on the page."""

    table: TextTable
    landscape: bool
    size: int
    widths: Sequence[float]
    """In points, with the padding."""


def fitted(table: TextTable, orientations: Sequence[bool] = (False, True)) -> Iterator[Fitted]:
    count, keys = len(table.header), table.keys
    whole, unwrapped, wrapped, least = _needs(table)
    for landscape in orientations:
        room = PAGE[landscape] - 2 * MARGIN - 2 * CELL_PADDING * count
        larger = [(size, needed) for needed in (unwrapped, wrapped) for size in TABLE_SIZES[:-1]]
        for size, needed in (*larger, (TABLE_SIZES[-1], wrapped)):
            if size * needed.sum() <= room:
                widths = size * shared_out(room / size, needed, whole)
                widths += (room - widths.sum()) / count + 2 * CELL_PADDING
                yield Fitted(table, landscape, size, widths.tolist())
                return
    if count - keys < 2:
        widths = (PAGE[True] - 2 * MARGIN) * least / least.sum()
        yield Fitted(table, True, TABLE_SIZES[-1], widths.tolist())
        return
    # The columns under one spanning header stay together if they can.
    cuts = [at.start for _, at in table.spanned if at.start > keys] or range(keys + 1, count)
    cut = min(cuts, key=lambda at: abs(at - (keys + count) / 2))
    yield from fitted(table.with_columns(range(cut)), [True])
    yield from fitted(table.with_columns([*range(keys), *range(cut, count)]), [True])


def _needs(table: TextTable) -> Floats:
    """Each column's width with nothing wrapped, then its header, its words too, and all."""
    columns = list(zip(table.header, *table.rows, strict=True))
    whole, unwrapped, least = np.transpose([column_widths(*column) for column in columns])
    is_words = (np.arange(len(columns)) < table.keys) | (unwrapped > _LONGEST_NUMBERS)
    needs = np.array([whole, unwrapped, np.where(is_words, unwrapped.clip(0, _WRAPPED), unwrapped)])
    needs[:, 0] += _INDENT * bool(table.indented)
    for span, at in table.spanned:
        line, _, word = column_widths(span)
        for row, wanted in zip(needs, (line, word, word), strict=True):
            row[at] += max(0, wanted - row[at].sum()) / len(at)
    return np.vstack([needs, least])


def table_markup(fit: Fitted, *, has_notes: bool) -> str:
    table = fit.table
    twips = [math.floor(width * TWIPS) for width in fit.widths]

    def cell(at: range, content: str, properties: str, own: str = "") -> str:
        span = f'<w:gridSpan w:val="{len(at)}"/>' if len(at) > 1 else ""
        width = f'<w:tcW w:w="{sum(twips[at.start : at.stop])}" w:type="dxa"/>'
        text = paragraph(f"TableText{fit.size}", content, properties)
        return f"<w:tc><w:tcPr>{width}{span}{own}</w:tcPr>{text}</w:tc>"

    def row(cells: Iterator[str], own: str = "") -> str:
        return f"<w:tr><w:trPr><w:cantSplit/>{own}</w:trPr>{''.join(cells)}</w:tr>"

    def side(at: int) -> str:
        return "" if at < table.keys else '<w:jc w:val="right"/>'

    def spanning(span: str, at: range) -> str:
        # The rule is the paragraph's, so that those of two neighbours do not join.
        under = f"<w:pBdr>{rule('bottom', 4)}</w:pBdr>" if span else ""
        return cell(at, run(span, "Strong"), f'{KEEP_WITH_NEXT}{under}<w:jc w:val="center"/>', low)

    def header(at: int, text: str) -> str:
        under = f"<w:tcBorders>{rule('bottom', 4)}</w:tcBorders>"
        return cell(range(at, at + 1), run(text, "Strong"), KEEP_WITH_NEXT + side(at), under + low)

    def body(line: int, cells: tuple[str, ...]) -> Iterator[str]:
        starts_group = line > 0 and is_grouped and cells[0]
        common = KEEP_WITH_NEXT * (line in kept) + '<w:spacing w:before="100"/>' * bool(
            starts_group
        )
        indent = f'<w:ind w:left="{_INDENT * fit.size * TWIPS:.0f}"/>' * (line in table.indented)
        for at, text in enumerate(cells):
            yield cell(range(at, at + 1), run(text), common + indent * (at == 0) + side(at))

    low, repeated = '<w:vAlign w:val="bottom"/>', "<w:tblHeader/>"
    lines = table.without_repeats().rows
    is_grouped = any(line[0] != whole[0] for line, whole in zip(lines, table.rows, strict=True))
    kept = _kept_with_next(fit, has_notes)
    rows = [
        *([row((spanning(*each) for each in table.spanned), repeated)] if table.spanned else []),
        row((header(*each) for each in enumerate(table.header)), repeated),
        *(row(body(*each)) for each in enumerate(lines)),
    ]
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="JournalTable"/><w:tblW w:w="{sum(twips)}" '
        'w:type="dxa"/><w:tblLayout w:type="fixed"/><w:tblLook w:val="04A0"/></w:tblPr>'
        f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _kept_with_next(fit: Fitted, has_notes: bool) -> set[int]:
    """All rows of a short table; of a long one, its ends and the rows that head others."""
    table, last = fit.table, len(fit.table.rows) - 1
    room = [(width - 2 * CELL_PADDING) / fit.size for width in fit.widths]
    lines = (max(map(_lines, row, room)) for row in table.rows)
    height = sum(1.15 * fit.size * count + 3 for count in lines)
    if height <= _MOST_KEPT_TOGETHER * (PAGE[not fit.landscape] - 2 * MARGIN):
        kept = set(range(last))
    else:
        keys = [row[: max(table.keys - 1, 0)] for row in table.rows]
        starts = {at for at in range(1, last) if keys[at - 1] != keys[at] == keys[at + 1]}
        kept = {0, last - 1} | starts | ({at - 1 for at in table.indented} - table.indented)
    return kept | {last} if has_notes else kept


def _lines(text: str, room: float) -> int:
    return max(1, math.ceil(text_width(text) / max(room, 1) - 0.01)) + text.count("\n")
