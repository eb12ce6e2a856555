"""A table of counts, checked and put on its grid of units, age bands and periods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats
from svygap.errors import Notes, SvygapError, counted, listing, quoted
from svygap.formula.expression import Expression
from svygap.inequality.incomplete import check_complete
from svygap.inequality.layout import Layout, empty_cells, key_columns, lay_out
from svygap.inequality.periods import Periods
from svygap.stored_numbers import restored


@dataclass(frozen=True, eq=False)
class CountTable:
    """Arrays are series × periods, with a series for each unit and age band."""

    layout: Layout
    periods: Periods
    count: Floats
    """NaN where it is missing."""
    population: Floats
    suppressed: Booleans
    """The missing counts that were withheld for being small, as far as the user has said."""

    def describe_series(self, series: Booleans) -> str:
        """The first of some series in words, and how many more there are."""
        first = np.flatnonzero(series)[:1] * len(self.layout.times)
        more = f" (and {series.sum() - 1:,} more series)" if series.sum() > 1 else ""
        return (self.layout.describe(first, without="time") or "the series") + more


def read_counts(
    table: pd.DataFrame,
    names: Mapping[str, str],
    count: str,
    population: str,
    suppressed: str | None,
    binomial: bool,
    notes: Notes,
) -> CountTable:
    data = columns.own_frame(table)
    if data.empty:
        raise SvygapError("The table has no rows.")
    for key, name in names.items():
        if missing := int(columns.is_missing(columns.column(data, name, f"{key} column")).sum()):
            raise SvygapError(
                f"{quoted(name)} is missing in {counted(missing, 'row')}. If these are totals, "
                "leave them out."
            )
    key_columns(**names, count=count, population=population)
    for role, name in {**names, "count": count, "population": population}.items():
        data[name] = restored(columns.column(data, name, f"{role} column"))
    y, n = (columns.numbers(data[name], quoted(name)) for name in (count, population))
    layout, cell, periods = lay_out(data, names)

    def refuse(bad: Booleans, values: Floats, problem: str, remedy: str) -> None:
        if bad.any():
            raise SvygapError(
                f"{problem}, but is {listing(values[bad][:1])} for {layout.describe(cell[bad])}. "
                + remedy
            )

    refuse(
        ~np.isnan(y) & ((y < 0) | (y != np.round(y)) | np.isinf(y)),
        y,
        f"{quoted(count)} must be a whole number of cases, zero or more",
        "Give counts and not rates, and leave a suppressed count missing.",
    )
    refuse(
        ~((n > 0) & (n < np.inf)),
        n,
        f"{quoted(population)} must be positive",
        "Correct it, or leave out that series: without a population there is no rate.",
    )
    if binomial:
        remedy = "Correct it, or use family='poisson' for events in person-time."
        refuse(n != np.round(n), n, f"A binomial {quoted(population)} must be whole", remedy)
        refuse(y > n, y, f"A binomial {quoted(count)} cannot exceed {quoted(population)}", remedy)
    if len(repeated := np.flatnonzero(np.bincount(cell) > 1)):
        raise SvygapError(
            f"There are several rows for {layout.describe(repeated)}. Name the column that tells "
            "them apart as group=, age= or area=, or sum their counts. Sum their populations too "
            "if they are different people, but not if they are causes of death in the same people."
        )
    if len(empty := empty_cells(layout, cell)):
        raise SvygapError(
            f"There is no row for {layout.describe(empty)}; all groups must have the same periods "
            "and age bands. Add each row with its population and a missing count, or keep only "
            "those that all share. CDC WONDER omits rows unless asked to show zero and suppressed "
            "values."
        )
    withheld = np.isnan(y) if suppressed is None else _marked(data, suppressed, y)
    if suppressed is None and f"{count} Flag" in data:  # As `read_wonder` names it.
        flags = data[f"{count} Flag"].isin(["Missing", "Not Applicable", "Not Available"])
        withheld &= ~flags.to_numpy(dtype=bool)
    check_complete(data, names["time"], notes)
    order = np.argsort(cell).reshape(-1, len(layout.times))
    return CountTable(layout, periods, y[order], n[order], withheld[order])


def _marked(data: pd.DataFrame, suppressed: str, count: Floats) -> Booleans:
    values = Expression(suppressed, data.columns).evaluate(data)
    if columns.kind(values) != "boolean":
        raise SvygapError(
            f'suppressed= must be true or false in each row, as in "`Deaths Flag` == '
            f"'Suppressed'\"; got {quoted(suppressed)}."
        )
    marked: Booleans = values.to_numpy(dtype=bool, na_value=False)
    if shown := int((marked & ~np.isnan(count)).sum()):
        raise SvygapError(
            f"suppressed= marks {counted(shown, 'row')} with a count. Set those counts to missing."
        )
    return marked
