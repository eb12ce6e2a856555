"""CSV and its relatives. Arrow splits a regular file; Python's csv module takes the rest."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from svygap.data.encoding import decode
from svygap.data.read import cells, layout
from svygap.data.read.layout import Header, Row
from svygap.data.read.request import Request
from svygap.errors import SvygapError, quoted

# A tie goes to the earlier one, since commas also occur in numbers and in names.
_SEPARATORS = "\t;|,"
_QUOTED = rb'"[^"]*"'


def read_delimited(file: Path, request: Request) -> pd.DataFrame:
    """A text file with one row to a line."""
    request.allow("a text file", "types", "missing", "header", "separator", "decimal", "encoding")
    data = _as_utf8(file.read_bytes(), request)
    separator = request.separator
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', data):  # Excel's convention
        separator, data = separator or declared[1].decode(), data[declared.end() :]
    separator = separator or _find_separator(data, request)
    size = layout.HEAD + (request.header or 0)
    head = list(itertools.islice(_rows(data, separator, request), size))
    header = layout.find_header(head, request)
    start = _line_start(data, header.line + 1)
    from_r = _quotes_all_text(data[: _line_start(data, size)])
    columns = _split_regular(data, start, separator, header, request, from_r)
    if columns is None:
        if from_r:
            data = _without_bare_na(data, separator)
        columns = layout.collect(_rows(data, separator, request), header, request)
    del data
    sample = [row.cells for row in head if row.line > header.line]
    return cells.typed_frame(columns, header, request, separator, sample, na_is_label=from_r)


def _as_utf8(raw: bytes, request: Request) -> bytes:
    """The file as UTF-8 with Unix line ends. Most files are that already, and are not copied."""
    if request.encoding is not None or not raw.isascii() or b"\0" in raw:
        raw = decode(raw, request.name, request.encoding).encode()
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.removesuffix(b"\x1a")  # The end-of-file mark of DOS programs.


def _line_start(data: bytes, line: int) -> int:
    start = 0
    for _ in range(line - 1):
        start = data.find(b"\n", start) + 1 or len(data)
    return start


def _find_separator(data: bytes, request: Request) -> str:
    """The character that gives the most lines the same number of cells."""
    first = request.header or 1
    head = data[_line_start(data, first) : _line_start(data, first + layout.HEAD)]
    lines = re.sub(_QUOTED, b"q", head).strip(b"\n").decode().split("\n")

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreeing)
    if agreeing(best) > len(lines) / 2 or (agreeing(best) and best in "".join(lines[:10])):
        return best
    is_spaced = sum(bool(re.search(r"\S +[-\d.]+( |$)", line)) for line in lines) > len(lines) / 2
    if is_spaced or _are_records(lines):
        request.notes.warn(
            "one_column",
            f"{request.name} was read as one column, since it has no commas, semicolons, tabs or "
            "bars between cells. If its columns have fixed widths, take their positions from its "
            "codebook, and use pandas.read_fwf(path, colspecs=positions, names=names). If "
            "spaces separate them, give separator=' '; if it is one column, separator=','.",
        )
    return ","


def _are_records(lines: list[str]) -> bool:
    """Whether the lines look like fixed-width records, of which the first is one and no header."""
    first = lines[0]
    if len(first) < (16 if first.isidentifier() else 8):  # a name, such as bmi_2020
        return False
    digits = sum(map(str.isdigit, first))
    equal = sum(len(line) == len(first) for line in lines) > max(2, 0.9 * len(lines))
    # Some programs cut the blanks from the end of each record.
    return digits > len(first.replace(" ", "")) / 2 or (equal and digits > 1)


def _rows(data: bytes, separator: str, request: Request) -> Iterator[Row]:
    lines: list[str] = []

    def source() -> Iterator[str]:
        for line in map(bytes.decode, io.BytesIO(data)):
            lines.append(line.strip() + "\n" if separator == " " else line)
            yield lines[-1]

    end = 0
    try:
        for row in csv.reader(source(), delimiter=separator, skipinitialspace=True):
            if len(lines) > 1:
                # Leniency towards padding must not let a stray quote swallow the next rows.
                list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
                if len(row) > 1 and all(line.count(separator) == len(row) - 1 for line in lines):
                    request.notes.warn(
                        "quoted_lines",
                        f"{request.name}: lines {end + 1:,} to {end + len(lines):,} were read as "
                        "one row, since a quoted cell spans them. If they are rows of their own, "
                        "remove the quotes.",
                    )
            end += len(lines)
            lines.clear()
            yield Row(end, row)
    except csv.Error:
        raise SvygapError(
            f"A quote on line {end + 1:,} of {request.name} ({quoted(lines[0].strip()[:60])}) is "
            "not closed at the end of a cell. Close or remove it."
        ) from None


def _quotes_all_text(head: bytes) -> bool:
    """Whether all text is quoted, as R does it. A bare NA is then missing, and "NA" a label."""
    bare = re.sub(_QUOTED, b"", head)
    words = set(re.findall(rb"[A-Za-z]+", bare))
    return head.startswith(b'"') and words <= {b"NA", b"NaN", b"Inf", b"TRUE", b"FALSE", b"e", b"E"}


def _without_bare_na(data: bytes, separator: str) -> bytes:
    within = b"[^\n" + re.escape(separator.encode()) + b"]"
    pattern = b"(%s)|(?<!%s)NA(?!%s)" % (_QUOTED, within, within)
    return re.sub(pattern, lambda match: match[1] or b".", data)


def _split_regular(
    data: bytes, start: int, separator: str, header: Header, request: Request, from_r: bool
) -> dict[str, pa.ChunkedArray] | None:
    """The chosen columns as text, if each line from `start` is one full row; otherwise None."""
    end = len(data) if request.rows is None else _line_start(data, header.line + request.rows + 1)
    if end < len(data):
        end -= 1
    else:
        while end > start and data[end - 1] == ord("\n"):
            end -= 1
    mark = re.escape(separator.encode())
    empty_row = re.compile(rb'\n[ \t"\xc2\xa0%s]*(\n|$)' % mark)
    if end <= start or separator == " " or empty_row.search(data, start - 1, end):
        return None
    if data.find(b'"', start) >= 0 and re.compile(rb'[\n%s] +"' % mark).search(data, start - 1):
        return None
    names = [str(position) for position in range(header.width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start, end - start)),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 21),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=sorted({str(at) for at in header.chosen.values()}),
                null_values=["NA"],
                strings_can_be_null=from_r,
                quoted_strings_can_be_null=False,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != data.count(b"\n", start, end) + 1:
        return None
    last = data[data.rfind(b"\n", 0, end) + 1 : end]
    if last.count(b'"') % 2:
        return None
    line = header.line + table.num_rows
    layout.check_last_row(Row(line, next(_rows(last, separator, request)).cells), request)
    return {name: table[str(position)] for name, position in header.chosen.items()}
