"""Files that state their own types: SAS, Stata, SPSS and Parquet."""

import codecs
import mmap
import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from svygap.data.read.request import Request
from svygap.errors import SvygapError, listing, quoted

_CARD = 80  # A transport file is a stack of 80-byte records.


class _WrongEncoding(SvygapError):
    """The text in a file is not in the encoding that was tried."""


def read_xport(file: Path, request: Request) -> pd.DataFrame:
    """A SAS transport file, as NHANES publishes them."""
    _check_xport(file, request.name)
    return _read(file, request, "read_xport", "a SAS transport file")


def read_sas(file: Path, request: Request) -> pd.DataFrame:
    """A sas7bdat file."""
    return _read(file, request, "read_sas7bdat", "a SAS file")


def read_stata(file: Path, request: Request) -> pd.DataFrame:
    """A dta file."""
    return _read(file, request, "read_dta", "a Stata file")


def read_spss(file: Path, request: Request) -> pd.DataFrame:
    """A sav or zsav file. The codes that it declares missing are missing, and a note lists them."""
    frame = _read(file, request, "read_sav", "an SPSS file")
    options = {"metadataonly": True, "user_missing": True, "encoding": _iconv(request.encoding)}
    _, about = _parse(file, request, "read_sav", "an SPSS file", **options)
    for name, position in request.select(about.column_names).items():
        spans = about.missing_ranges.get(about.column_names[position], ())
        if codes := [" to ".join(map(quoted, dict.fromkeys((s["lo"], s["hi"])))) for s in spans]:
            request.notes.add(
                f"{request.name} declares {', '.join(codes)} missing in column {quoted(name)}."
            )
    return frame


def read_spss_portable(file: Path, request: Request) -> pd.DataFrame:
    """A por file."""
    request.allow("an SPSS portable file")
    return _read(file, request, "read_por", "an SPSS portable file")


def read_parquet(file: Path, request: Request) -> pd.DataFrame:
    """A Parquet file. A pandas index that was saved in it becomes columns."""
    from pyarrow import parquet

    request.allow("a Parquet file")
    try:
        with parquet.ParquetFile(file) as source:
            names = [n for n in source.schema_arrow.names if not n.startswith("__index_level_")]
        chosen = {name: names[at] for name, at in request.select(names).items()}
        stored = pd.read_parquet(file, columns=list(dict.fromkeys(chosen.values())))
    except (pa.ArrowException, OSError) as error:
        raise _unreadable(request.name, "a Parquet file", error) from None
    saved = stored.attrs
    index = [name for name in stored.index.names if name in names and name not in stored]
    stored = stored.reset_index(index) if index else stored
    stored = stored.iloc[: request.rows].reset_index(drop=True).rename(columns=str)
    frame = pd.DataFrame({name: stored[own] for name, own in chosen.items()})
    frame.attrs = {"labels": _renamed(saved.get("labels", {}), chosen)}
    return frame


def _read(file: Path, request: Request, reader: str, kind: str) -> pd.DataFrame:
    request.allow(kind, "encoding")

    def attempt(encoding: str | None) -> tuple[Any, Any, dict[str, str]]:
        options: dict[str, Any] = {} if encoding is None else {"encoding": encoding}
        names = _parse(file, request, reader, kind, metadataonly=True, **options)[1].column_names
        chosen = {name: names[at] for name, at in request.select(names).items()}
        options |= {"row_limit": request.rows or 0, "dates_as_pandas_datetime": True}
        stored, about = _parse(file, request, reader, kind, usecols=[*chosen.values()], **options)
        return stored, about, chosen

    guessed = False
    try:
        stored, about, chosen = attempt(_iconv(request.encoding))
    except _WrongEncoding:
        if request.encoding is not None or reader == "read_por":
            raise
        # A transport file states no encoding, and those of NCHS come from SAS for Windows.
        (stored, about, chosen), guessed = attempt("WINDOWS-1252"), True
    frame = pd.DataFrame({name: _tidy(stored[own]) for name, own in chosen.items()})
    if guessed:
        _remark_on_encoding(frame, request)
    frame.attrs["labels"] = _renamed(about.column_names_to_labels, chosen)
    frame.attrs["value_labels"] = _renamed(about.variable_value_labels, chosen)
    return frame


def _parse(file: Path, request: Request, reader: str, kind: str, **options: Any) -> Any:
    import pyreadstat

    try:
        return getattr(pyreadstat, reader)(str(file), **options)
    except MemoryError:
        raise
    except Exception as error:  # pyreadstat's own classes vary with its version.
        raise _unreadable(request.name, kind, error) from None


def _iconv(encoding: str | None) -> str | None:
    """The name by which ReadStat's converter knows one of Python's encodings."""
    if encoding is None:
        return None
    name = codecs.lookup(encoding).name
    return {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8"}.get(name, name.replace("iso", "iso-"))


def _tidy(values: pd.Series) -> pd.Series:
    """Whole numbers with gaps arrive as objects, and missing text as an empty string."""
    kind = pd.api.types.infer_dtype(values)
    if kind == "string":
        values = values.str.strip()
        return values.mask(values == "")
    if values.dtype == object and kind in ("integer", "integer-na", "floating", "empty"):
        return values.astype(float)
    return values


def _remark_on_encoding(frame: pd.DataFrame, request: Request) -> None:
    remark = f"{request.name} is not UTF-8 and was read as Windows-1252"
    for name in frame.select_dtypes(exclude="number"):
        if words := [w for w in frame[name].dropna().unique() if not str(w).isascii()]:
            request.notes.warn(
                f"{remark}, which gives {listing(words, 2)} in column {quoted(name)}. If that is "
                "right, encoding='cp1252' says so; if not, name its encoding."
            )
            return
    request.notes.add(f"{remark}.")


def _renamed(by_column: dict[str, Any], chosen: dict[str, str]) -> dict[str, Any]:
    return {name: by_column[own] for name, own in chosen.items() if by_column.get(own)}


def _check_xport(file: Path, name: str) -> None:
    """Refuse what ReadStat would misread: a second data set, or a file that stops mid-row.

    The format states no number of rows, so a cut shows only in what is left of the last one.
    """
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        first = data.find(b"HEADER RECORD*******MEMB")
        if data.find(b"HEADER RECORD*******MEMB", first + 1) >= 0:
            raise SvygapError(
                f"{name} holds several data sets. Save the one you need in a file of its own."
            )
        variables = data.find(b"HEADER RECORD*******NAM")
        observations = data.find(b"HEADER RECORD*******OBS")
        sizes = re.fullmatch(
            rb"(\d{4}) (\d{6})",
            b"%s %s" % (data[first + 74 : first + 78], data[variables + 52 : variables + 58]),
        )
        if min(first, variables, observations) >= 0 and sizes:
            # Each variable is described in a block whose fifth and sixth bytes give its width.
            block, count = int(sizes[1]), int(sizes[2])
            starts = range(variables + _CARD, variables + _CARD + block * count, block)
            width = sum(int.from_bytes(data[at + 4 : at + 6], "big") for at in starts)
            left = (len(data) - observations - _CARD) % max(width, 1)
            if not data[len(data) - left :].strip(b" \0") and len(data) % _CARD == 0:
                return
    raise SvygapError(f"{name} is cut short or damaged. Fetch it again.")


def _unreadable(name: str, kind: str, error: Exception) -> SvygapError:
    problem = f"{name} cannot be read as {kind} ({error})."
    if re.search("encoding|codec", str(error)):
        return _WrongEncoding(f"{problem} Name its encoding, such as encoding='cp1252'.")
    return SvygapError(f"{problem} It may be cut short or damaged: fetch or save it again.")
