"""Numbers as they are written: with a decimal point or comma, and with thousands marked or not."""

import contextlib
import statistics
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from svygap.data.read.request import Request
from svygap.errors import SvygapError, quoted

MISSING = pa.array(
    ["NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "#NULL!", "<NA>", "._"]
    # The special missing values of Stata and SAS.
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"]
)
"""What stands for a missing value among numbers. In a column of words these are labels."""

_GROUPING = {".": "[, ]", ",": "[. ]"}


def matches(values: pa.Array, pattern: str) -> np.ndarray:
    """Where the regular expression is found."""
    return np.asarray(pc.match_substring_regex(values, pattern))


def is_number(values: pa.Array, decimal: str) -> np.ndarray:
    """Which values are numbers under this decimal mark."""
    whole = rf"(\d+|[1-9]\d{{0,2}}({_GROUPING[decimal]}\d{{3}})+)"
    digits = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?"
    return matches(values, rf"^[-+−]?({digits}|(?i:inf|infinity))$")


def parse(values: pa.Array, decimal: str) -> tuple[pa.Array, np.ndarray] | None:
    """The values as a program would write them, and as floats; None if one is no number."""
    if decimal == ".":
        with contextlib.suppress(pa.ArrowInvalid):  # the usual case, at a tenth of the cost
            return values, np.asarray(values.cast(pa.float64()))
    if not is_number(values[:10], decimal).all() or not is_number(values, decimal).all():
        return None
    for old, new in ((" ", ""), ("," if decimal == "." else ".", ""), (",", "."), ("−", "-")):
        values = pc.replace_substring(values, old, new)
    return values, np.asarray(values.cast(pa.float64()))


def decimal_mark(
    columns: Mapping[str, pa.Array],
    separator: str | None,
    sample: Sequence[Sequence[str]],
    request: Request,
) -> str:
    """The decimal mark of a file, from the distinct values of its columns.

    1.234 and 1,234 are numbers under both marks. Other values settle them: first those of the
    columns that were asked for, then those in a `sample` of whole rows.
    """
    if request.decimal is not None:
        return request.decimal
    # In a comma-separated file or a sheet, "1,2" is as likely to be two answers as a number.
    if separator in (",", None):
        return "."
    settled, doubtful = _evidence(columns)
    if doubtful and not settled and any(sample):
        width = statistics.mode(len(row) for row in sample if row)
        whole = zip(*(row for row in sample if len(row) == width), strict=True)
        others = {f"#{at}": [cell.strip() for cell in cells] for at, cells in enumerate(whole, 1)}
        settled, _ = _evidence(
            {
                at: pa.array([c for c in cells if c not in ("", ".")], pa.string())
                for at, cells in others.items()
            }
        )
    if len(settled) == 1:
        ((mark, proof),) = settled.items()
        if mark == ",":
            request.notes.add(
                "decimal_commas", f"{request.name} was read with decimal commas, as in {proof}."
            )
        if example := doubtful.get("." if mark == "," else ","):
            request.notes.warn(
                "thousands_mark",
                f"{request.name}: the mark in {example} was taken to set off thousands, since "
                f"{proof} has the other. decimal={quoted(mark)} confirms that.",
            )
        return mark
    if settled:
        raise SvygapError(
            f"{request.name} has both decimal points ({settled['.']}) and decimal commas "
            f"({settled[',']}). Say which marks numbers with decimal='.' or decimal=','."
        )
    # Outside the countries that write semicolons, a point is all but always a decimal point.
    if example := doubtful.get(",") or (doubtful.get(".") if separator == ";" else None):
        raise SvygapError(
            f"{request.name} does not show whether the mark in {example} sets off decimals or "
            "thousands. Give its decimal mark with decimal='.' or decimal=','."
        )
    return "."


def _evidence(columns: Mapping[str, pa.Array]) -> tuple[dict[str, str], dict[str, str]]:
    """By mark, a value that proves it the decimal mark, and one that its column leaves open."""
    settled: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for name, values in columns.items():
        values = values.filter(pc.invert(pc.is_in(values, MISSING)))
        marked = matches(values, "[.,]")
        if not marked.any():
            continue
        point, comma = is_number(values, "."), is_number(values, ",")
        # A stray word does not unmake a column of numbers, but one number makes no such column.
        if (point | comma).mean() <= 0.5:
            continue
        for mark, only in ((".", point & ~comma), (",", comma & ~point)):
            if only.any():
                settled.setdefault(mark, _example(values, only, name))
        for mark in ".," if (point == comma).all() else "":
            if (either := point & comma & matches(values, f"[{mark}]")).any():
                doubtful.setdefault(mark, _example(values, either, name))
    return settled, doubtful


def _example(values: pa.Array, where: np.ndarray, name: str) -> str:
    return f"{quoted(values[int(where.argmax())].as_py())} of column {quoted(name)}"
