"""Gives columns of text their types, from all of their distinct values and not from a sample."""

import contextlib
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from svygap.data.read import numerals
from svygap.data.read.layout import Header, clean
from svygap.data.read.request import Request
from svygap.errors import SvygapError, counted, listing, quoted

_TRUTHS = pa.array(["true", "false"])


@dataclass(frozen=True)
class _Column:
    """Row i holds `values[codes[i]]`. The code −1 marks a missing value."""

    name: str
    values: pa.Array
    codes: np.ndarray

    def without(self, missing: np.ndarray) -> "_Column":
        """The column with these of its values missing."""
        if not missing.any():
            return self
        renumbered = np.append(np.where(missing, -1, np.cumsum(~missing) - 1), -1)
        codes = renumbered.astype(np.int32)[self.codes]
        return _Column(self.name, self.values.filter(pa.array(~missing)), codes)

    def spread(self, converted: np.ndarray) -> np.ndarray:
        """One converted value for each row, and NaN where it is missing."""
        return (np.append(converted, np.nan) if self.has_gaps() else converted).take(self.codes)

    def has_gaps(self) -> bool:
        return bool(self.codes.min(initial=0) < 0)

    def text(self) -> pd.Series:
        return pd.Series(self.spread(self.values.to_numpy(zero_copy_only=False)))


def typed_frame(
    text: dict[str, pa.ChunkedArray],
    header: Header,
    request: Request,
    separator: str | None = None,
    sample: Sequence[Sequence[str]] = (),
    na_is_label: bool = False,
) -> pd.DataFrame:
    """Numbers, booleans and text from columns of `text`, which is emptied to save memory."""
    types = request.types or {}
    columns = [_distinct(name, text.pop(name), request.missing or ()) for name in list(text)]
    if request.columns is None:  # A separator at the end of each line makes no column.
        columns = [c for c in columns if len(c.values) or c.name not in header.unnamed]
    unnamed = [c.name for c in columns if c.name in header.unnamed - {"column_1"}]
    if unnamed and request.header is None and request.columns is None:
        request.notes.warn(
            "unnamed_columns",
            f"{request.name}: the header on line {header.line} leaves columns unnamed, which are "
            f"called {listing(unnamed, 3)}. If the names are on another line, give it as header=.",
        )
    candidates = {c.name: c.values for c in columns if types.get(c.name) != "text"}
    decimal = numerals.decimal_mark(candidates, separator, sample, request)
    has_gaps = any(column.has_gaps() for column in columns)
    found: dict[str, list[str]] = defaultdict(list)
    typed = {c.name: _typed(c, types.get(c.name), decimal, request, found) for c in columns}
    frame = pd.DataFrame(typed, copy=False)
    for remark, key in (
        ("kept as text, since numbers would lose leading zeros or digits", "codes"),
        ("markers such as NA were read as missing", "markers"),
    ):
        if found[key]:
            request.notes.add("missing_codes", f"{request.name}, {_named(found[key])}: {remark}.")
    if found["NA"] and not na_is_label and (found["markers"] or not has_gaps):
        request.notes.warn(
            "na_as_label",
            f"{request.name}: 'NA' was kept as a label in {_named(found['NA'])}. If it means "
            f"missing, give missing=['NA']; if it is a label, types={{{quoted(found['NA'][0])}: "
            "'text'} confirms it.",
        )
    if frame.empty:
        request.notes.warn("no_rows", f"{request.name} has a header but no rows.")
    return frame


def _named(columns: Sequence[str]) -> str:
    return f"{'column' if len(columns) == 1 else 'columns'} {listing(columns, 5)}"


def _distinct(name: str, text: pa.ChunkedArray, missing: Sequence[str]) -> _Column:
    encoded = pc.dictionary_encode(text.combine_chunks())
    values = pc.utf8_trim_whitespace(encoded.dictionary)
    if not pc.all(pc.string_is_ascii(values), min_count=0).as_py():
        values = pa.array([clean(value) for value in values.to_pylist()], pa.string())
    column = _Column(name, values, np.asarray(encoded.indices.fill_null(-1)))
    absent = np.asarray(pc.is_in(values, pa.array(["", ".", *missing])))
    return column.without(absent)


def _typed(
    column: _Column, kind: str | None, decimal: str, request: Request, found: dict[str, list[str]]
) -> Any:
    """One column in its type. `found` gathers the names of those that call for a remark."""
    if kind == "text":
        return column.text()
    marked = np.asarray(pc.is_in(column.values, numerals.MISSING))
    present = column.without(marked)
    if parsed := numerals.parse(present.values, decimal):
        if marked.any():
            found["markers"].append(column.name)
        plain, floats = parsed
        # A code such as -9 is missing however it is written: -9.0, -9,00.
        coded = np.isin(floats, pd.to_numeric(list(request.missing or ()), errors="coerce"))
        if coded.any():
            present = present.without(coded)
            plain, floats = plain.filter(pa.array(~coded)), floats[~coded]
        converted = _numbers(present, plain, floats, forced=kind == "number")
        if converted is not None:
            return converted
        found["codes"].append(column.name)
        return present.text()
    numeric = numerals.is_number(present.values, decimal)
    if kind == "number":
        raise SvygapError(
            f"{request.name}: {_strays(present, numeric)}. Correct them, or list those that mean "
            "missing in missing=."
        )
    lower = pc.utf8_lower(present.values)
    if pc.all(pc.is_in(lower, _TRUTHS)).as_py():
        truths = present.spread(np.asarray(pc.equal(lower, "true")))
        return pd.array(truths, dtype="boolean") if present.has_gaps() else truths
    if not _warn_of_numbers(present, numeric, decimal, request):
        _warn_of_spellings(present, request)
        if "NA" in column.values.filter(pa.array(marked)).to_pylist():
            found["NA"].append(column.name)
    return column.text()


def _numbers(
    column: _Column, plain: pa.Array, floats: np.ndarray, forced: bool
) -> np.ndarray | None:
    """Integers if all are whole and none is missing, else floats; None for identifiers."""
    if not forced and numerals.matches(plain.filter(pc.starts_with(plain, "0")), r"^0\d").any():
        return None
    if len(plain) and not column.has_gaps() and (floats == np.floor(floats)).all():
        with contextlib.suppress(pa.ArrowInvalid):
            return column.spread(np.asarray(plain.cast(pa.int64())))
    # Beyond 2⁵³ a float cannot tell neighbouring whole numbers apart.
    if not forced and (abs(floats) >= 2**53).any() and numerals.matches(plain, r"^-?\d+$").all():
        return None
    return column.spread(floats)


def _strays(column: _Column, numeric: np.ndarray) -> str:
    rows = np.append(~numeric, False)[column.codes]
    values = dict.fromkeys(column.values.filter(pa.array(~numeric)).to_pylist())
    return (
        f"column {quoted(column.name)} holds something other than a number in "
        f"{counted(rows.sum(), 'row')} ({listing(values, 3)}; first in row {rows.argmax() + 1:,} "
        "of the data)"
    )


def _warn_of_numbers(column: _Column, numeric: np.ndarray, decimal: str, request: Request) -> bool:
    """Warn if a column that stays text is mostly numbers, or amounts such as $12 and 5%."""
    other = "," if decimal == "." else "."
    alike = numeric | numerals.matches(column.values, r"^[-(]?[$€£]? ?[\d.,]*\d ?[%€)-]?$")
    alike &= ~numerals.matches(column.values, r"^\d\d?\.\d\d?\.\d{4}$")  # dates
    if alike.mean() <= 0.5 and alike[column.codes[column.codes >= 0]].mean() < 0.5:
        return False
    remedy = (
        f"If {quoted(other)} is the decimal mark, give decimal={quoted(other)}"
        if numerals.is_number(column.values, other).all()
        else "Correct those values, or list the ones that mean missing in missing="
    )
    if np.flatnonzero(np.append(~numeric, False)[column.codes]).tolist() == [0]:
        remedy += ". If that row holds units, delete it; if it holds the names, give header="
    request.notes.warn(
        "kept_as_text",
        f"{request.name}: {_strays(column, numeric)}, so it was kept as text. {remedy}; if it is "
        f"text, types={{{quoted(column.name)}: 'text'}} confirms it.",
    )
    return True


def _warn_of_spellings(column: _Column, request: Request) -> None:
    """Warn if 'White' and 'white' would be two groups. Free text has too many values to judge."""
    if len(column.values) > 100:
        return
    spellings: dict[str, str] = {}
    for label in column.values.to_pylist():
        key = unicodedata.normalize("NFKC", label).casefold().replace("’", "'").rstrip(".")
        if spellings.setdefault(key, label) != label:
            request.notes.warn(
                "similar_labels",
                f"{request.name}: column {quoted(column.name)} holds both {quoted(spellings[key])} "
                f"and {quoted(label)}, which count as different labels. Recode one if they mean "
                f"the same; if not, types={{{quoted(column.name)}: 'text'}} confirms it.",
            )
            return
