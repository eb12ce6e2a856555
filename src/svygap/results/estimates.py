"""From rows of `tidy()` to a table of estimates."""

import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from svygap.errors import SvygapError, quoted
from svygap.results.document import decimals, row_decimals
from svygap.results.sentences import series
from svygap.results.table import Table, TableColumn, label_columns
from svygap.results.wording import Wording

LIMITS = ["conf_low", "conf_high"]
_IN_UNITS = ["estimate", "std_error", *LIMITS, "monte_carlo_error"]
_MOST_DIGITS = 15


def estimates_table(
    tidy: pd.DataFrame,
    tested: Iterable[bool],
    caption: str = "",
    confidence: float = 0.95,
    references: Mapping[int, str] | None = None,
) -> Table:
    """Each row is rounded to suit its standard error.

    `references` gives what the rows that the others are compared with show for an estimate.
    """
    references, has_test = references or {}, np.fromiter(tested, bool)
    blank = dict.fromkeys(references, "")
    exact = np.flatnonzero(tidy["std_error"] == 0).tolist()
    no_error = dict.fromkeys(exact, "exact") | blank
    no_interval = dict.fromkeys(exact, "-") | blank
    places = [row_decimals(row) for row in tidy.to_dict("records")]
    level = f"{100 * confidence:.10g}% interval"
    columns = [
        *label_columns(tidy.loc[:, :"term"]),
        TableColumn("estimate", "estimate", tidy[["estimate"]], places, words=references),
        TableColumn("std. error", "estimate", tidy[["std_error"]], places, words=no_error),
        TableColumn(level, "interval", tidy[LIMITS], places, words=no_interval),
    ]
    if has_test.any():
        untested = dict.fromkeys(np.flatnonzero(~has_test).tolist(), "") | blank
        p_values = tidy["p_value"].where(has_test).to_frame()
        columns.append(TableColumn("p", "p_value", p_values, words=untested))
    return Table(caption, tuple(columns))


def wide_table(
    tidy: pd.DataFrame,
    keys: list[str],
    headers: Mapping[str, str],
    caption: str,
    kind: Literal["estimate_and_error", "estimate_and_interval"],
    places: int | None = None,
) -> Table:
    """A column for each term in `headers`, by default rounded to suit its median standard error.

    Every term must have the same rows in the same order.
    """
    parts = ["estimate", *(["std_error"] if kind == "estimate_and_error" else LIMITS)]
    by_term = {term: tidy[tidy["term"] == term] for term in headers}
    columns = label_columns(next(iter(by_term.values()))[keys])
    for term, rows in by_term.items():
        own = decimals(rows["std_error"].median(), rows["estimate"].abs().max())
        values = rows[parts].add_prefix(f"{term}_")
        columns.append(TableColumn(headers[term], kind, values, own if places is None else places))
    return Table(caption, tuple(columns))


def rescaled(tidy: pd.DataFrame, factor: pd.Series) -> pd.DataFrame:
    """The rows in other units, with a factor for each."""
    return tidy.assign(**{name: tidy[name] * factor for name in _IN_UNITS if name in tidy})


def in_percent(
    tidy: pd.DataFrame, shares: Collection[str], wording: Wording, levels: Collection[str] = ()
) -> tuple[pd.DataFrame, str]:
    """The rows with the terms `shares` times 100, and a footnote that says so.

    Those that are among the `levels` are then in percent, and the rest in percentage points.
    """
    is_share = tidy["term"].isin(shares)
    if not is_share.any():
        raise SvygapError(
            "percent=True is for shares and their differences, and none of these estimates is "
            "known to be one. Leave it out; for the share of a 0/1 variable, use proportion()."
        )
    units: dict[str, list[str]] = {}
    for term in tidy["term"][is_share].unique():
        unit = "percent" if term in levels else "percentage points"
        units.setdefault(unit, []).append(wording.term(term))
    if len(units) == 1 and is_share.all():
        footnote = f"Estimates are in {next(iter(units))}."
    else:
        footnote = " ".join(f"In {unit}: {series(terms)}." for unit, terms in units.items())
    return rescaled(tidy, is_share.map({True: 100.0, False: 1.0})), footnote


def with_digits(table: Table, digits: int | None) -> Table:
    """The table with so many decimal places in its estimates, standard errors and limits."""
    if digits is None:
        return table
    is_whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
    if not is_whole or not 0 <= digits <= _MOST_DIGITS:
        raise SvygapError(
            f"digits must be a whole number from 0 to {_MOST_DIGITS}; got {quoted(digits)}."
        )
    columns = (c if c.kind == "number" else replace(c, places=digits) for c in table.columns)
    return replace(table, columns=tuple(columns))
