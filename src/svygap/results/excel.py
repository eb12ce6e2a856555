"""Excel workbooks. Importing this imports openpyxl, so do it where one is written."""

import io
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import openpyxl
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from svygap.errors import SvygapError
from svygap.results.document import decimals, label_text, number_text
from svygap.results.office import legal, sealed
from svygap.results.table import CellKind, Table, TableColumn

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_WIDEST = 50
_LIMITS = ("lower", "upper")
_PARTS: dict[CellKind, tuple[str, ...]] = {
    "interval": _LIMITS,
    "estimate_and_error": ("estimate", "std. error"),
    "estimate_and_interval": ("estimate", *_LIMITS),
    "summary": ("n", "estimate", "SE or SD", *_LIMITS),
}
"""The headers of the numbers that are printed in one cell."""

_RULE = Side(style="thin")
_BOLD = Font(name="Calibri", size=11, bold=True)


@dataclass(frozen=True)
class _Number:
    value: float
    format: str
    width: int


@dataclass(frozen=True)
class _Column:
    """One column of a sheet."""

    headers: tuple[str, str, str]
    """From the spanning one down."""
    source: TableColumn
    cells: list[_Number | str]


def as_workbook(sheets: Mapping[str, Table], title: str) -> bytes:
    """The names of the sheets must be the program's own, since Excel forbids many."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        _fill(book.create_sheet(name), table)
    archive = io.BytesIO()
    book.save(archive)
    return sealed(archive, title)


def _fill(sheet: Any, table: Table) -> None:
    """The caption in the first row, then the headers, the rows, a blank row and the footnotes."""
    columns = [part for column in table.columns for part in _columns(column)]
    size = len(columns[0].cells)
    if size + len(table.footnotes) + 5 > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise SvygapError(
            f"A table of {size:,} rows and {len(columns):,} columns is more than a sheet of Excel "
            "holds. Ask for fewer estimates, or save its to_frame() as CSV."
        )
    _write(sheet.cell(1, 1), table.caption).font = _BOLD
    first = _write_headers(sheet, columns) + 1
    left, right, indented = Alignment("left"), Alignment("right"), Alignment("left", indent=1)
    for at, column in enumerate(columns, start=1):
        side = left if column.source.kind == "label" else right
        for row, content in enumerate(column.cells):
            if content != "":
                is_indented = at == 1 and row in table.indented
                _write(sheet.cell(first + row, at), content).alignment = (
                    indented if is_indented else side
                )
        if size:
            sheet.cell(first + size - 1, at).border = Border(bottom=_RULE)
        widths = (len(c) if isinstance(c, str) else c.width for c in column.cells)
        header = column.headers[2] or column.headers[1]
        width = max(8, len(header), *widths) + 3
        sheet.column_dimensions[get_column_letter(at)].width = min(width, _WIDEST)
    for row, footnote in enumerate(table.footnotes, start=first + size + 1):
        _write(sheet.cell(row, 1), footnote)
    sheet.freeze_panes = f"A{first}"
    sheet.print_title_rows = f"2:{first - 1}"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0


def _write_headers(sheet: Any, columns: list[_Column]) -> int:
    """Return the last row of them."""
    levels = [level for level in range(3) if level == 1 or any(c.headers[level] for c in columns)]
    last = 1 + len(levels)
    for row, level in enumerate(levels, start=2):
        start = 1
        for _, run in groupby(columns, partial(_above, level)):
            column, *others = run
            cell = _write(sheet.cell(row, start), _lowered(column.headers, levels)[row - 2])
            side = "center" if others else "left" if column.source.kind == "label" else "right"
            cell.font, cell.alignment = _BOLD, Alignment(side, "bottom", wrap_text=True)
            if others:
                sheet.merge_cells(None, row, start, row, start + len(others))
            start += 1 + len(others)
        for at in range(1, len(columns) + 1):
            top, bottom = (_RULE if row == end else None for end in (2, last))
            sheet.cell(row, at).border = Border(top=top, bottom=bottom)
    return last


def _above(level: int, column: _Column) -> object:
    """What the neighbours that share a header at this level have in common."""
    span, _, part = column.headers
    return (span or id(column), column.source if part else id(column), id(column))[level]


def _lowered(headers: tuple[str, str, str], levels: list[int]) -> list[str]:
    """Every column has its own header in the last row, where a filter or a program looks."""
    span, header, part = headers
    lowered = headers if part or 2 not in levels else (span, "", header)
    return [lowered[level] for level in levels]


def _columns(column: TableColumn) -> Iterator[_Column]:
    """A column for each number of the printed cell."""
    names, size = _PARTS.get(column.kind, ("",)), len(column.values)
    cells = []
    for name, (_, part) in zip(names, column.values.items(), strict=True):
        places = np.broadcast_to(0 if name == "n" else column.places, size).tolist()
        cells.append(list(map(partial(_content, column.kind), part.tolist(), places)))
    main = names.index("estimate") if "estimate" in names else 0
    for row, word in column.words.items():
        # The 1 of a reference level among ratios is a number all the same.
        number = cells[main][row]
        is_number = isinstance(number, _Number) and word == f"{number.value:g}"
        is_missing = word == "-" and column.kind != "label"
        for own in cells:
            own[row] = ""
        cells[main][row] = number if is_number else "" if is_missing else word
    for row, mark in column.marks.items():
        cells[main][row] = _marked(cells[main][row], mark)
    for at, (name, own) in enumerate(zip(names, cells, strict=True)):
        if column.kind != "summary" or at == main or any(cell != "" for cell in own):
            yield _Column((column.span, column.header, name), column, own)


def _content(kind: CellKind, value: Any, places: int) -> _Number | str:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    # Excel keeps 15 digits, and would make one of two long identifiers.
    if not is_number or (isinstance(value, numbers.Integral) and abs(int(value)) >= 10**15):
        return label_text(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if kind == "label":
        return _Number(value, "General", len(label_text(value)))
    if kind == "p_value":
        return _Number(value, '[<0.001]"<0.001";0.000', 6)
    if kind == "plain":
        places = decimals(math.nan, value) if isinstance(value, float) else 0
    places = min(places, 30)  # Excel's most.
    return _Number(value, f"#,##0.{'0' * places}".rstrip("."), len(number_text(value, places)))


def _marked(content: _Number | str, mark: str) -> _Number | str:
    """A footnote's sign goes in the format, so that the cell stays a number."""
    if isinstance(content, str):
        return content + mark
    sign = "".join(f"\\{letter}" for letter in mark)
    marked = ";".join(part + sign for part in content.format.split(";"))
    return _Number(content.value, marked, content.width + len(mark))


def _write(cell: Any, content: _Number | str) -> Any:
    if isinstance(content, _Number):
        cell.value, cell.number_format = content.value, content.format
    elif content:
        # Excel would read _x0041_ as A.
        cell.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", legal(content))
        # openpyxl takes =A1 for a formula and #N/A for an error, and Excel would on any edit.
        cell.data_type, cell.quotePrefix = "s", True
    return cell
