"""Files that state their own types: SAS, Stata, SPSS and Parquet."""

import codecs
import contextlib
import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from svygap.data.encoding import other_encodings
from svygap.data.read.request import Request
from svygap.errors import SvygapError, listing, quoted
from svygap.stored_numbers import as_decimals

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
    frame, encoding = _decoded(file, request, "read_sav", "an SPSS file")
    options = {"metadataonly": True, "user_missing": True, "encoding": _iconv(encoding)}
    _, about = _parse(file, request, "read_sav", "an SPSS file", **options)
    for name, position in request.select(about.column_names).items():
        spans = about.missing_ranges.get(about.column_names[position], ())
        # Blank text is missing anyway. In a file from SPSS itself, it is declared as NaN.
        spans = [span for span in spans if pd.notna(span["hi"]) and span["hi"] != ""]
        limits = [dict.fromkeys((span["lo"], span["hi"])) for span in spans]
        if codes := [" to ".join(map(quoted, ends)) for ends in limits]:
            request.notes.add(
                "declared_missing",
                f"{request.name} declares {', '.join(codes)} missing in column {quoted(name)}.",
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
    return _decoded(file, request, reader, kind)[0]


def _decoded(
    file: Path, request: Request, reader: str, kind: str
) -> tuple[pd.DataFrame, str | None]:
    """The table, and the encoding in which it was read; None stands for the file's own."""
    request.allow(kind, "encoding")
    # A transport file states no encoding, and those of NCHS come from SAS for Windows. Nor does a
    # file of Stata 13 or earlier, for which ReadStat assumes Windows-1252.
    fallbacks = [] if request.encoding or reader == "read_por" else ["cp1252", "utf-8"]
    for encoding in [request.encoding, *fallbacks]:
        try:
            frame = _table(file, request, reader, kind, encoding)
            break
        except _WrongEncoding as error:
            problem = error
    else:
        failed = [request.encoding] if request.encoding else fallbacks
        remedy = other_encodings(*failed) if failed else "Save it from SPSS as a .sav file."
        raise SvygapError(f"{problem} {remedy}")
    if fallbacks and encoding != "utf-8" and _is_garbled_utf8(frame):
        with contextlib.suppress(_WrongEncoding):
            return _table(file, request, reader, kind, "utf-8"), "utf-8"
    if fallbacks and encoding == "cp1252":
        _remark_on_encoding(frame, request)
    return frame, encoding


def _table(
    file: Path, request: Request, reader: str, kind: str, encoding: str | None
) -> pd.DataFrame:
    options: dict[str, Any] = {} if encoding is None else {"encoding": _iconv(encoding)}
    names = _parse(file, request, reader, kind, metadataonly=True, **options)[1].column_names
    chosen = {name: names[at] for name, at in request.select(names).items()}
    options |= {"row_limit": request.rows or 0, "dates_as_pandas_datetime": True}
    stored, about = _parse(file, request, reader, kind, usecols=[*chosen.values()], **options)
    is_single = {own: kind == "float" for own, kind in about.readstat_variable_types.items()}
    frame = pd.DataFrame({name: _tidy(stored[own], is_single[own]) for name, own in chosen.items()})
    frame.attrs["labels"] = _renamed(about.column_names_to_labels, chosen)
    frame.attrs["value_labels"] = _renamed(about.variable_value_labels, chosen)
    return frame


def _texts(frame: pd.DataFrame) -> Iterator[object]:
    yield from frame.attrs["labels"].values()
    for labels in frame.attrs["value_labels"].values():
        yield from labels.values()
    for name in frame.select_dtypes(exclude=["number", "datetime"]):
        yield from frame[name].dropna().unique()


def _is_garbled_utf8(frame: pd.DataFrame) -> bool:
    """Whether the text is UTF-8 that was read as Windows-1252, which makes 'PeÃ±a' of 'Peña'."""
    try:
        # A field of fixed width may end within a character, which this decoder passes over.
        restored = [
            codecs.utf_8_decode(text.encode("cp1252"))[0]
            for text in map(str, _texts(frame))
            if not text.isascii()
        ]
    except UnicodeError:
        return False
    return not all(text.isascii() for text in restored)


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


def _tidy(values: pd.Series, is_single: bool) -> pd.Series:
    """Whole numbers with gaps arrive as objects, and missing text as an empty string."""
    kind = pd.api.types.infer_dtype(values)
    if kind == "string":
        values = values.str.strip()
        return values.mask(values == "")
    if is_single and kind == "floating":  # Stata's default type, which arrives widened.
        return as_decimals(values)
    if values.dtype == object and kind in ("integer", "integer-na", "floating", "empty"):
        return values.astype(float)
    return values


def _remark_on_encoding(frame: pd.DataFrame, request: Request) -> None:
    remark = f"{request.name} is not UTF-8 and was read as Windows-1252"
    for name in frame.select_dtypes(exclude="number"):
        if words := [w for w in frame[name].dropna().unique() if not str(w).isascii()]:
            request.notes.warn(
                "encoding",
                f"{remark}, which gives {listing(words, 2)} in column {quoted(name)}. If that is "
                "right, encoding='cp1252' says so; if not, name its encoding.",
            )
            return
    request.notes.add("encoding", f"{remark}.")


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
        return _WrongEncoding(problem)
    return SvygapError(f"{problem} It may be cut short or damaged: fetch or save it again.")
