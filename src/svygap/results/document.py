"""What a result shows, apart from any format, and how its numbers are rounded."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Self

import pandas as pd

if TYPE_CHECKING:
    from svygap.results.table import Table

Facts = tuple[tuple[str, str], ...]
"""Pairs such as ("Design", "44 strata, 89 PSUs")."""


@dataclass(frozen=True)
class TextTable:
    """A table once it is rounded. The first `keys` columns name the rows."""

    caption: str
    spans: tuple[str, ...]
    """The header above each column's own, or ""."""
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    keys: int
    footnotes: tuple[str, ...]
    indented: frozenset[int] = frozenset()
    """The rows whose first cell is set in."""

    @property
    def spanned(self) -> list[tuple[str, range]]:
        """Each run of columns under one spanning header or under none; empty if there is none."""
        runs = groupby(range(len(self.spans)), self.spans.__getitem__) if any(self.spans) else ()
        return [(span, range((at := list(run))[0], at[-1] + 1)) for span, run in runs]

    def rows_with(self, indent: str) -> list[tuple[str, ...]]:
        """The rows, for a format that indents by putting something before the text."""
        rows = enumerate(self.rows)
        return [(indent * (at in self.indented) + first, *rest) for at, (first, *rest) in rows]

    def with_columns(self, columns: Sequence[int]) -> Self:
        all_rows = (self.spans, self.header, *self.rows)
        spans, header, *rows = (tuple(row[at] for at in columns) for row in all_rows)
        return replace(self, spans=spans, header=header, rows=tuple(rows))

    def with_minus_signs(self) -> Self:
        signed = ((*row[: self.keys], *map(minus_signs, row[self.keys :])) for row in self.rows)
        return replace(self, rows=tuple(signed))

    def without_repeats(self) -> Self:
        """Leading keys that repeat the row above are left blank."""
        rows = list(self.rows[:1])
        for above, row in pairwise(self.rows):
            repeats = 0
            while repeats < self.keys - 1 and row[repeats] == above[repeats]:
                repeats += 1
            rows.append(("",) * repeats + row[repeats:])
        return replace(self, rows=tuple(rows))

    @property
    def flat_header(self) -> tuple[str, ...]:
        """For a format that has one row of headers."""
        pairs = zip(self.spans, self.header, strict=True)
        return tuple(f"{span}: {own}" if span else own for span, own in pairs)


@dataclass(frozen=True)
class Document:
    """A title, facts about the analysis, tables, sentences that follow them, and notes."""

    title: str
    facts: Facts = ()
    tables: tuple["Table", ...] = ()
    remarks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def decimals(std_error: float, estimate: float = math.nan) -> int:
    """Decimal places that show two digits of the standard error, or else four of the estimate."""
    if 0 < std_error < math.inf:
        return max(0, 1 - math.floor(math.log10(std_error)))
    if 1e-14 < abs(estimate) < math.inf:
        return max(0, 3 - math.floor(math.log10(abs(estimate))))
    return 0


def row_decimals(row: "pd.Series | Mapping[Hashable, float]") -> int:
    """An interval that needs no standard error, as for a share of zero, stands in for one."""
    error, width = row["std_error"], row["conf_high"] - row["conf_low"]
    return decimals(width / 4 if math.isnan(error) else error, row["estimate"])


def number_text(value: float, places: int) -> str:
    # Last-digit noise is removed first, so that an exact half rounds alike on every machine.
    return "-" if math.isnan(value) else f"{round(float(value), places + 6):z,.{places}f}"


def interval_text(low: float, high: float, places: int) -> str:
    if math.isnan(low) or math.isnan(high):
        return "-"
    if math.isinf(low) and math.isinf(high):
        return "unbounded"
    return f"{number_text(low, places)} to {number_text(high, places)}"


def estimate_text(row: pd.Series, places: int | None = None, unit: str = "") -> str:
    """A row of `tidy()` for a sentence, by default rounded to suit its standard error."""
    places = row_decimals(row) if places is None else places
    return f"{number_text(row['estimate'], places)}{unit} ({precision_text(row, places)})"


def precision_text(row: pd.Series, places: int) -> str:
    """What a sentence says in brackets after a row's estimate."""
    if row["std_error"] == 0:
        return "exact"
    if math.isnan(row["conf_low"]):
        return "no interval"
    return f"95% interval {interval_text(row['conf_low'], row['conf_high'], places)}"


def p_value_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else number_text(p_value, 3)


def label_text(label: object) -> str:
    """A key as it is shown: blank if it does not apply, and 60 rather than 60.0."""
    if pd.api.types.is_scalar(label) and pd.isna(label):
        return ""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def minus_signs(text: str) -> str:
    """For print, where a hyphen is no minus, and may be left at the end of a line."""
    return re.sub(r"(?<![^\s(\[])-(?=\d)", "−", text)


def one_line(text: str) -> str:
    """Text without control characters or runs of spaces."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())
