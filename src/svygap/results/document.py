"""What a result shows, apart from any format, and how its numbers are rounded."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

Facts = tuple[tuple[str, str], ...]
"""Pairs such as ("Design", "44 strata, 89 PSUs")."""


@dataclass(frozen=True)
class Table:
    """Cells of plain text. The first `keys` columns name the rows; the rest hold numbers."""

    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    keys: int

    @classmethod
    def from_frame(cls, caption: str, frame: pd.DataFrame, keys: int) -> "Table":
        """Show a frame, with its numbers rounded for reading."""
        header = tuple(str(name) for name in frame.columns)
        rows = tuple(
            (*map(label_text, row[:keys]), *map(_cell_text, row[keys:]))
            for row in frame.itertuples(index=False)
        )
        return cls(caption, header, rows, keys)


@dataclass(frozen=True)
class Document:
    """A title, facts about the analysis, tables, sentences that follow them, and notes."""

    title: str
    facts: Facts = ()
    tables: tuple[Table, ...] = ()
    remarks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def estimates_table(tidy: pd.DataFrame, tested: Iterable[bool], caption: str = "") -> Table:
    """A tidy table for reading: each row is rounded to suit its standard error."""
    keys = list(tidy.columns[: tidy.columns.get_loc("term") + 1])
    tested = list(tested)
    rows = []
    for row, has_test in zip(tidy.to_dict("records"), tested, strict=True):
        places = _row_decimals(row)
        cells = [*(label_text(row[key]) for key in keys), number_text(row["estimate"], places)]
        if row["std_error"] == 0:
            cells += ["exact", "-"]
        else:
            cells.append(number_text(row["std_error"], places))
            cells.append(interval_text(row["conf_low"], row["conf_high"], places))
        if any(tested):
            cells.append(p_value_text(row["p_value"]) if has_test else "")
        rows.append(tuple(cells))
    header = (*keys, "estimate", "std. error", "95% interval", *(["p"] if any(tested) else []))
    return Table(caption, header, tuple(rows), len(keys))


def decimals(std_error: float, estimate: float = math.nan) -> int:
    """Decimal places that show two digits of the standard error, or else four of the estimate."""
    if 0 < std_error < math.inf:
        return max(0, 1 - math.floor(math.log10(std_error)))
    if 1e-14 < abs(estimate) < math.inf:
        return max(0, 3 - math.floor(math.log10(abs(estimate))))
    return 0


def _row_decimals(row: Any) -> int:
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
    places = _row_decimals(row) if places is None else places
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


def label_text(label: Any) -> str:
    """A key as it is shown: blank if it does not apply, and 60 rather than 60.0."""
    if pd.api.types.is_scalar(label) and pd.isna(label):
        return ""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return number_text(value, decimals(math.nan, value))
    return f"{value:,}" if type(value) is int else label_text(value)
