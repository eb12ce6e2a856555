"""Excel workbooks. A sheet becomes rows of text, and is then read as a text file is."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from svygap.data.read import cells, layout
from svygap.data.read.layout import Row
from svygap.data.read.request import Request
from svygap.errors import SvygapError, listing, quoted, suggestion

_Grid = dict[int, list[Any]]
"""The values in a sheet's rows, by row number."""

_Merged = Iterable[tuple[int, int, int]]
"""The column (from 0), the first row and the last row of each merged range."""


def read_xlsx(file: Path, request: Request) -> pd.DataFrame:
    """A workbook of Excel 2007 or later."""
    import openpyxl

    def load(results: bool) -> Any:
        content = io.BytesIO(file.read_bytes())  # openpyxl judges a path by its extension.
        return openpyxl.load_workbook(content, read_only=True, data_only=results)

    with _opening(request):
        book = load(results=False)
        used = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state a smaller range than they fill.
            filled = (row for row in sheet.values if any(value is not None for value in row))
            used[sheet.title] = _rank(filled, sheet.sheet_state == "visible")
        sheet = book[_choose_sheet(used, request)]
        grid, formulas = _xlsx_grid(sheet)
        if formulas:
            results = load(results=True)[sheet.title]
            results.reset_dimensions()
            grid, _ = _xlsx_grid(results, formulas)
        merged = list(_xlsx_merged(sheet))
    return _table(grid, merged, request)


def _xlsx_grid(sheet: Any, computed: Iterable[tuple[int, int]] = ()) -> tuple[_Grid, set[Any]]:
    """The values, and where the formulas are. The `computed` cells must hold a result."""
    grid, formulas, computed = {}, set(), set(computed)
    for line, row in enumerate(sheet.iter_rows(), 1):
        values = []
        for at, cell in enumerate(row):
            value = cell.value
            if cell.data_type == "f":
                formulas.add((line, at))
            elif value is None and cell.data_type == "n" and (line, at) in computed:
                raise SvygapError(
                    f"Cell {cell.coordinate} of sheet {quoted(sheet.title)} holds a formula "
                    "without its result. Open the workbook in a spreadsheet program and save it."
                )
            elif type(value) is int and re.fullmatch("00+", cell.number_format):
                value = str(value).zfill(len(cell.number_format))  # as Excel shows a ZIP code
            values.append(value)
        if any(value is not None for value in values):
            grid[line] = values
    return grid, formulas


def _xlsx_merged(sheet: Any) -> _Merged:
    from openpyxl.utils import range_boundaries

    # A sheet that is streamed does not list its merged cells, so they are found in its XML.
    with sheet._get_source() as source:  # noqa: SLF001 (openpyxl has no public way to it)
        for found in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', source.read()):
            left, top, _, bottom = range_boundaries(found.decode())
            yield left - 1, top, bottom


def read_xls(file: Path, request: Request) -> pd.DataFrame:
    """A workbook of Excel 97 to 2003."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    with _opening(request):
        book = xlrd.open_workbook(
            file_contents=file.read_bytes(), formatting_info=True, logfile=io.StringIO()
        )
        used = {
            sheet.name: _rank(map(sheet.row_values, range(sheet.nrows)), not sheet.visibility)
            for sheet in book.sheets()
        }
        sheet = book.sheet_by_name(_choose_sheet(used, request))
        grid = {line: [*map(value, row)] for line, row in enumerate(sheet.get_rows(), 1)}
    merged = [(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells]
    return _table(grid, merged, request)


@contextlib.contextmanager
def _opening(request: Request) -> Iterator[None]:
    request.allow("an Excel workbook", "types", "missing", "header", "decimal", "sheet")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        try:
            yield
        except (SvygapError, Warning, MemoryError, ImportError):
            raise
        except Exception as error:  # A damaged workbook can fail anywhere in these libraries.
            raise SvygapError(
                f"{request.name} cannot be read as an Excel workbook ({error}). Save it again as "
                ".xlsx, without a password, or as CSV."
            ) from None


def _rank(rows: Iterable[Sequence[object]], visible: bool) -> int:
    """0 for an empty sheet, 1 for a hidden one, 2 for a column of remarks, 3 for a table."""
    head = itertools.islice(rows, layout.HEAD)
    width = max((sum(value not in (None, "") for value in row) for row in head), default=0)
    return min(width + 1, 3 if visible else 1) if width else 0


def _choose_sheet(ranks: dict[str, int], request: Request) -> str:
    """The sheet that was asked for, or else the first of the highest rank."""
    used = [name for name in ranks if ranks[name]]
    if not used:
        raise SvygapError(f"{request.name} is empty. Fetch or export it again.")
    if request.sheet is not None:
        if str(request.sheet) not in used:
            raise SvygapError(
                f"{request.name} has no sheet {quoted(request.sheet)} with data. "
                f"{suggestion(request.sheet, used)}"
            )
        return str(request.sheet)
    first = max(used, key=ranks.__getitem__)
    if others := [name for name in used if name != first and ranks[name] > 1]:
        request.notes.warn(
            "chosen_sheet",
            f"{request.name}: read the sheet {quoted(first)} and not {listing(others)}. "
            "Choose one with sheet=.",
        )
    return first


def _table(grid: _Grid, merged: _Merged, request: Request) -> pd.DataFrame:
    rows = _as_text(grid, request.decimal or ".")
    filled = [row for row in rows if row.filled()]
    header = layout.find_header(filled[: layout.HEAD + (request.header or 0)], request)
    by_line = {row.line: row.cells for row in filled}
    for at, top, bottom in merged:
        if header.line < top < bottom and top in by_line and at < header.width:
            request.notes.add(
                "merged_cells", f"{request.name}: a merged cell gave its value to each of its rows."
            )
            for line in range(top + 1, bottom + 1):
                if line in by_line:
                    by_line[line][at] = by_line[top][at]
    frame = cells.typed_frame(layout.collect(rows, header, request), header, request)
    dated = {
        at for row in grid.values() for at, v in enumerate(row) if isinstance(v, datetime.date)
    }
    for name, position in header.chosen.items():
        if position in dated and name in frame and name not in (request.types or ()):
            with contextlib.suppress(ValueError):  # Dates among other things stay text.
                if not pd.api.types.is_numeric_dtype(frame[name]):
                    frame[name] = pd.to_datetime(frame[name], format="ISO8601")
    return frame


def _as_text(grid: _Grid, decimal: str) -> Sequence[Row]:
    """Rows of equal length, with one empty row for each gap."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", decimal)
        return "" if value is None else str(value).removesuffix(" 00:00:00")

    width = max(
        (at for row in grid.values() for at, v in enumerate(row, 1) if v not in (None, "")),
        default=0,
    )
    rows = []
    for line, values in grid.items():
        if line - 1 not in grid:
            rows.append(Row(line - 1, []))
        rows.append(Row(line, [*map(text, values[:width]), *[""] * (width - len(values))]))
    return rows
