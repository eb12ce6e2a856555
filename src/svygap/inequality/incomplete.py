"""What is incomplete in a table from CDC WONDER: periods that are not final, and hidden rows."""

import re

import pandas as pd

from svygap import columns
from svygap.errors import Notes, quoted

MARKS = {
    "partial_periods": re.compile(r"\((provisional and )?partial\)", re.IGNORECASE),
    "provisional_periods": re.compile(r"\(provisional\)", re.IGNORECASE),
}
"""How WONDER labels a period, by the key in `attrs` under which `read_wonder` lists it."""


def marked(labels: pd.Series, key: str) -> pd.Series:
    """Which rows have a label with that one of the `MARKS`."""
    return labels.isin([label for label in labels.unique() if MARKS[key].search(str(label))])


def check_complete(table: pd.DataFrame, time: str, notes: Notes) -> None:
    """Warn of the partial periods that the table still holds, and note the rest.

    The labels outlast `concat` and a CSV file, and `attrs` a choice of columns, so both are read.
    """
    labelled = [
        values
        for _, values in table.items()
        if columns.kind(values) == "label" and any(marked(values, key).any() for key in MARKS)
    ]
    # A partial year holds whole months, so the finest labels decide.
    finest = sorted(labelled, key=pd.Series.nunique)[-1:]
    periods = table[time].astype(str)

    def having(key: str) -> list[str]:
        # A year is 2025.0 once its column has held a missing value.
        rows = periods.str.removesuffix(".0").isin(table.attrs.get(key, ()))
        for labels in finest:
            rows |= marked(labels, key)
        return sorted(set(periods[rows]))

    if partial := having("partial_periods"):
        notes.warn(
            "partial_period",
            f"The counts for {', '.join(partial)} are partial, so against a whole period's "
            "population the rate is too low, and the trend bends towards it. Leave those rows out: "
            f"table[~table[{quoted(time)}].astype(str).isin({partial})].",
        )
    if provisional := [period for period in having("provisional_periods") if period not in partial]:
        notes.add(
            "provisional_period",
            f"The counts for {', '.join(provisional)} are provisional, and may still rise.",
        )
    if table.attrs.get("hidden_rows"):
        notes.add(
            "hidden_rows",
            "The export left out rows with zero or suppressed counts, so a count or a population "
            "that was summed over its rows is too low.",
        )
