"""Finds the format of a file from its first bytes, and hands it to that format's reader."""

import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, get_args

import pandas as pd

from svygap.data.encoding import require_encoding
from svygap.data.read import archive, delimited, excel, statistical
from svygap.data.read.request import Request
from svygap.errors import SvygapError, listing, quoted, require_choice, require_count, suggestion
from svygap.stored_numbers import is_sas_zero

_READERS = (
    (rb"HEADER RECORD\*{7}LIB", statistical.read_xport),
    (rb"\x00{12}\xc2\xea\x81\x60", statistical.read_sas),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", statistical.read_stata),
    (rb"\$FL[23]", statistical.read_spss),
    (rb".{0,200}SPSS PORT FILE", statistical.read_spss_portable),
    (rb"PAR1[\x00-\x1f]", statistical.read_parquet),
    (rb"PK\x03\x04", excel.read_xlsx),  # Any other zip file has been unpacked by now.
    (rb"\xd0\xcf\x11\xe0", excel.read_xls),
)
_NOT_TABLES = (
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|head|table|\?xml)",
        "a web page or XML. A download from a wrong address leaves one: fetch the file again",
    ),
    (rb"\*\*COMPRESSED\*\*", "a SAS CPORT file, which only SAS opens. Save it as sas7bdat"),
    (rb"RD[AX][23]\n|X\n\x00\x00", "an R data file. Save it from R with write.csv()"),
    (rb"%PDF", "a PDF document. Look for the data file that it describes"),
    (rb'\s*(\[\s*)?\{\s*"|\[\s*\[', "JSON. Open it with pandas.read_json()"),
)

ColumnType = Literal["number", "text"]
DecimalMark = Literal[".", ","]


def read(
    path: str | os.PathLike[str],
    *,
    columns: Iterable[str] | None = None,
    rows: int | None = None,
    types: Mapping[str, ColumnType] | None = None,
    missing: Iterable[str | float] | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_unpacked: int = 2_000_000_000,
) -> pd.DataFrame:
    """A table from a CSV, TSV, SAS, Stata, SPSS, Parquet or Excel file, compressed or not.

    The content decides the format, whatever the file is called. Whatever had to be guessed is
    reported in a warning, and a file with two plausible readings is refused with the option that
    settles it.

    Parameters
    ----------
    path
        The file. It may be compressed with zip, gzip, bzip2 or xz.
    columns
        The columns to read, in any letter case. They come in this order and with this spelling.
    rows
        Read only this many rows from the top.
    types
        Text and Excel files: "number" or "text" for the columns whose type should not be inferred.
    missing
        Text and Excel files: more values that mean missing in every column, such as "Suppressed".
    header
        Text and Excel files: the line that holds the column names, counted from 1.
    separator
        Text files: the character between cells.
    decimal
        Text and Excel files: the decimal mark, "." or ",".
    encoding
        The encoding of a text, SAS, Stata or SPSS file, such as "cp1252".
    sheet
        The name of the sheet in a workbook.
    member
        The name of the file in a zip archive that holds several.
    max_unpacked
        The most bytes that a compressed file or a workbook may unpack to.

    Returns
    -------
    DataFrame
        `attrs["labels"]` is {column: variable label}. Coded values stay codes, and
        `attrs["value_labels"]` is {column: {code: label}}. `attrs["notes"]` lists what was left
        out or interpreted.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import svygap as sg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "people.csv")
    ...     _ = path.write_text("county;insurance;bmi\\n01001;None;27,5\\n48201;Private;.\\n")
    ...     sg.read(path)
      county insurance   bmi
    0  01001      None  27.5
    1  48201   Private   NaN
    """
    file = _existing(path)
    _check_options(rows, types, header, separator, decimal, encoding, max_unpacked)
    wanted = None if columns is None else _as_text("columns", columns)
    if wanted == []:
        raise SvygapError("columns is empty. Name some columns, or leave it out to read them all.")
    markers = None if missing is None else _as_text("missing", missing)
    with tempfile.TemporaryDirectory() as scratch:
        file, name = archive.unpack(file, member, max_unpacked, Path(scratch))
        request = Request(
            name, wanted, rows, types, markers, header, separator, decimal, encoding, sheet
        )
        frame = _read_unpacked(file, request)
    _restore_zeros(frame, request)
    for key in ("labels", "value_labels"):
        frame.attrs.setdefault(key, {})
    frame.attrs["notes"] = list(request.notes)
    return frame


def _read_unpacked(file: Path, request: Request) -> pd.DataFrame:
    start = archive.first_bytes(file)
    for signature, reader in _READERS:
        if re.match(signature, start, re.DOTALL):
            return reader(file, request)
    for signature, what in _NOT_TABLES:
        if re.match(signature, start):
            raise SvygapError(f"{request.name} is {what}.")
    if request.name.lower().endswith((".xpt", ".sas7bdat", ".dta", ".sav", ".parquet", ".xlsx")):
        raise SvygapError(
            f"{request.name} does not begin as a file of that kind does. It is empty, damaged or "
            "misnamed: fetch or save it again."
        )
    return delimited.read_delimited(file, request)


def _restore_zeros(frame: pd.DataFrame, request: Request) -> None:
    """Mend a table that passed through pandas.read_sas before it was saved."""
    # Without its attrs, which pandas would copy for each column.
    zeros = {name: is_sas_zero(values) for name, values in pd.DataFrame(frame).items()}
    if names := [name for name, zero in zeros.items() if zero.any()]:
        for name in names:
            frame.loc[zeros[name], name] = 0.0
        request.notes.add(
            "sas_zeros",
            f"{request.name}: 5.4e-79, which pandas.read_sas makes of a zero, was read as 0 in "
            f"{listing(names, 5)}.",
        )


def _existing(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SvygapError(f"Give the path of a file; got {type(path).__name__}.")
    if "://" in str(path):
        raise SvygapError(f"{path} is an address. Download the file, and give its path.")
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise SvygapError(f"{file} is a folder. Give the path of a file in it.")
        file.open("rb").close()
    except FileNotFoundError:
        nearest = suggestion(file.name, sorted(other.name for other in file.parent.glob("*")))
        hint = (
            nearest if nearest.startswith("Did") else f"It was sought in {file.parent.resolve()}."
        )
        raise SvygapError(f"There is no file {file}. {hint}") from None
    except OSError as error:
        raise SvygapError(f"{file} cannot be opened: {error.strerror}.") from None
    return file


def _as_text(option: str, given: object) -> list[str]:
    """One value or several, as the file would spell them."""
    values = [given] if isinstance(given, str | int | float) else given
    if isinstance(values, Mapping) or not isinstance(values, Iterable):
        raise SvygapError(f"{option} must be a list; got {type(given).__name__}.")
    return [str(value) for value in values]


def _check_options(
    rows: int | None,
    types: Mapping[str, str] | None,
    header: int | None,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    limit: int | None,
) -> None:
    for option, count in (("rows", rows), ("header", header)):
        if count is not None:
            require_count(option, count, 1)
    require_count("max_unpacked", limit, 1)
    if types is not None:
        if not isinstance(types, Mapping):
            raise SvygapError("types must be a dictionary, such as {'county': 'text'}.")
        for name, kind in types.items():
            require_choice(f"The type of {quoted(name)}", kind, get_args(ColumnType))
    one_character = isinstance(separator, str) and re.fullmatch(r"[\t -!#-~]", separator)
    if separator is not None and not one_character:
        raise SvygapError(
            f"separator must be one character, such as ';' or '\\t'; got {quoted(separator)}."
        )
    if decimal is not None:
        require_choice("decimal", decimal, get_args(DecimalMark))
    if encoding is not None:
        require_encoding(encoding)
