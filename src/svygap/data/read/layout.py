"""Finds the table among the rows of a text file or a sheet: its header, its body and its end."""

import itertools
import re
import statistics
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from svygap.data.read.request import Request
from svygap.errors import SvygapError, counted, listing, quoted

HEAD = 200
"""How many rows are looked at to find the separator and the header."""

_NUMBER = re.compile(r"(?!(19|20)\d\d$)[-+]?[.,]?\d[\d.,]*")  # A year can name a column.
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\b.{0,12}", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of a row, and the line on which it ends."""

    line: int
    cells: list[str]

    def filled(self) -> list[str]:
        """The cells that hold something."""
        return [text for cell in self.cells if (text := cell.strip())]


@dataclass(frozen=True)
class Header:
    """The row of column names. `chosen` maps the names to return to their positions."""

    line: int
    width: int
    chosen: dict[str, int]
    unnamed: frozenset[str]


def clean(text: str) -> str:
    """Text without padding or no-break spaces, and with each accent stored in one way."""
    return unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", text)).strip(" \t\n\u200b")


def find_header(head: Sequence[Row], request: Request) -> Header:
    """The header among the first rows. A title above it is left out with a warning."""
    rows = [row for row in head if row.filled()]
    if not rows:
        raise SvygapError(f"{request.name} is empty. Fetch or export it again.")
    if request.header is None:
        found = _guess_header(rows, request)
    elif stated := [row for row in rows if row.line == request.header]:
        found = stated[0]
    else:
        raise SvygapError(
            f"Line {request.header:,} of {request.name} is empty or absent, so it cannot be the "
            "header. Lines are counted from 1."
        )
    given = [" ".join(clean(cell).split()) for cell in found.cells]
    names = [name or f"column_{at}" for at, name in enumerate(given, 1)]
    unnamed = frozenset(names) - frozenset(given)
    return Header(found.line, len(names), request.select(names), unnamed)


def _guess_header(rows: Sequence[Row], request: Request) -> Row:
    """The first row, unless it is too short for the table and a fuller row of words follows."""

    def size(row: Row) -> int:  # R and pandas leave the column of row names unnamed.
        return len(row.filled()) + (len(row.filled()) > 1 and not row.cells[0].strip())

    def numbers(row: Row) -> list[str]:
        return [cell for cell in row.filled() if _NUMBER.fullmatch(cell)]

    found = rows[0]
    for at, row in enumerate(rows[1:], 1):
        if len(row.filled()) > size(found) and not numbers(row):
            if size(found) == 1 or size(found) < statistics.median_low(map(size, rows[at:])):
                found = row
        elif size(found) > 1 and len(row.filled()) > 2 and numbers(row):
            break  # The data have begun.
    if above := [" ".join(row.filled())[:60] for row in rows if row.line < found.line]:
        request.notes.warn(
            "chosen_header",
            f"{request.name}: line {found.line} was taken as the header, leaving out "
            f"{counted(len(above), 'line')} above it ({listing(above, 2)}). header={found.line} "
            "confirms that; another number corrects it.",
        )
    if numbers(found):
        request.notes.warn(
            "numeric_header",
            f"{request.name}: the header on line {found.line} holds numbers "
            f"({listing(numbers(found), 3)}). If that line is data, add a line of column names "
            f"above it; if not, header={found.line} confirms it.",
        )
    return found


def collect(rows: Iterable[Row], header: Header, request: Request) -> dict[str, pa.ChunkedArray]:
    """The chosen columns of the rows below the header, as text."""
    below = (row for row in rows if row.line > header.line)
    body = _records(below, header.width, request)
    chunks: dict[str, list[pa.Array]] = {name: [] for name in header.chosen}
    last = None
    while batch := list(itertools.islice(body, 2000)):
        columns = list(zip(*(row.cells[: header.width] for row in batch), strict=True))
        for name, position in header.chosen.items():
            chunks[name].append(pa.array(columns[position], pa.string()))
        last = batch[-1]
    if last is not None:
        check_last_row(last, request)
    return {name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()}


def _records(rows: Iterable[Row], width: int, request: Request) -> Iterator[Row]:
    """The rows that hold data, without empty rows and without the footnotes at the end."""
    held: list[Row] = []  # What these are depends on whether more data follow.
    empty = taken = 0
    for row in rows:
        blank = not "".join(row.cells).strip()
        if blank or (width > 1 and (held or len(row.cells) == 1) and _is_remark(row)):
            held.append(row)
            continue
        # With one column, an empty line is how a missing value is written.
        records = [record for record in held if record.filled() or width == 1]
        empty += len(held) - len(records)
        held.clear()
        for record in [*records, row][: None if request.rows is None else request.rows - taken]:
            yield _complete(Row(record.line, record.cells or [""]), width, request)
            taken += 1
        if taken == request.rows:
            break
    empty += sum(len(row.cells) > 1 and not row.filled() for row in held)
    if empty:
        request.notes.add(
            "skipped_lines", f"{request.name}: left out {counted(empty, 'empty row')}."
        )
    if remarks := [row for row in held if row.filled()]:
        request.notes.warn(
            "footnotes",
            f"{request.name}: left out {counted(len(remarks), 'line')} below the table, from line "
            f"{remarks[0].line:,} ({quoted(remarks[0].filled()[0][:60])}), as footnotes. "
            f"rows={taken} confirms that.",
        )


def _is_remark(row: Row) -> bool:
    first = row.cells[0].strip()
    return row.filled() == [first] and not first.isdigit() and not _NUMBER.fullmatch(first)


def _complete(row: Row, width: int, request: Request) -> Row:
    if len(row.cells) < width or "".join(row.cells[width:]).strip():
        cause = (
            "Was the file cut short, or is that line a note? rows= stops before it"
            if len(row.cells) < width
            else "Put quotes around cells that hold the separator, or name every column"
        )
        raise SvygapError(
            f"Line {row.line:,} of {request.name} has {counted(len(row.cells), 'cell')} "
            f"({listing([cell[:30] for cell in row.cells], 4)}), but the header has {width:,}. "
            f"{cause}. If the header or the separator was mistaken, give header= or separator=."
        )
    return row


def check_last_row(row: Row, request: Request) -> None:
    """Warn of a row of totals, which would count everyone twice."""
    label = next(iter(row.filled()), "")
    if request.rows is None and _TOTAL.fullmatch(label):
        request.notes.warn(
            "total_row",
            f"{request.name}: the last row (line {row.line:,}) is labelled {quoted(label)} and was "
            "kept. If it sums the others, leave it out by giving their number as rows=.",
        )
