"""Table 1 as a journal prints it: variables down the side, and groups as columns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.estimate.tables.shares import level_text, marks
from svygap.results.document import decimals
from svygap.results.table import Table, TableColumn
from svygap.results.wording import Wording

OVERALL = "Overall"

_PARTS = ["count", "estimate", "spread", "low", "high"]
_SHOWN = {
    "percent": "n (%)",
    "mean": "mean (SE)",
    "mean_sd": "mean (SD)",
    "median": "median (quartiles)",
}
_SOURCES = {
    "mean": {"estimate": ("mean", "estimate"), "spread": ("mean", "std_error")},
    "mean_sd": {"estimate": ("mean", "estimate"), "spread": ("sd", "estimate")},
    "median": {
        "estimate": ("median", "estimate"),
        "low": ("lower_quartile", "estimate"),
        "high": ("upper_quartile", "estimate"),
    },
}
"""The term and the column of `tidy()` from which each number of a cell comes."""


@dataclass(frozen=True)
class Entry:
    """A variable of the table, and the name of its summary."""

    variable: str
    summary: str


@dataclass(frozen=True, eq=False)
class _Line:
    """A row of the table. A cell is known by its place: 0 for everybody, and then each group."""

    label: str
    cells: Mapping[str, pd.Series] = field(default_factory=dict)
    """Some of `_PARTS` and the `verdict`, by place. A heading has none."""
    places: int = 0
    is_indented: bool = False


def laid_out(
    tidy: pd.DataFrame,
    entries: Sequence[Entry],
    groups: pd.DataFrame,
    sizes: Floats,
    wording: Wording,
) -> Table:
    """`tidy` says which `_entry` and `_place` each estimate is of; `sizes` are those of places."""
    lines, p_values = [_Line("Sample size, n", {"count": pd.Series(sizes)})], {}
    for entry, (_, rows) in zip(entries, tidy.groupby("_entry"), strict=True):
        p_values[len(lines)] = rows["test_p_value"].iloc[0]
        label = f"{wording.variable(entry.variable)}, {_SHOWN[entry.summary]}"
        rows = rows.set_index("_place")
        lines += (
            _shares(label, rows) if entry.summary == "percent" else [_amount(label, rows, entry)]
        )
        known = rows["n"].groupby(level=0).first().reindex(range(len(sizes)), fill_value=0)
        if (missing := sizes - known).max() > 1e-6:
            lines.append(_Line("Missing, n", {"count": missing}, is_indented=True))

    labels = pd.DataFrame({"characteristic": [line.label for line in lines]})
    columns = [TableColumn("Characteristic", "label", labels), _column(lines, 0, OVERALL, "")]
    if len(groups.columns):
        span = " and ".join(map(wording.of, groups))
        for place, group in enumerate(groups.itertuples(index=False), start=1):
            columns.append(_column(lines, place, ", ".join(map(level_text, group)), span))
        shown = pd.DataFrame({"test_p_value": pd.Series(p_values)}, index=labels.index)
        blank = {at: "" for at in range(len(lines)) if at not in p_values}
        columns.append(TableColumn("p", "p_value", shown, words=blank))
    indented = frozenset(at for at, line in enumerate(lines) if line.is_indented)
    return Table("", tuple(columns), indented=indented)


def _shares(label: str, rows: pd.DataFrame) -> Iterator[_Line]:
    def line(label: str, own: pd.DataFrame, is_indented: bool) -> _Line:
        cells = {
            "count": own["count"],
            "estimate": 100 * own["estimate"],
            "verdict": own["verdict"],
        }
        return _Line(label, cells, 1, is_indented)

    if rows["category"].isna().all():
        yield line(label, rows, False)
        return
    yield _Line(label)
    for category, own in rows.groupby("category", sort=False):
        yield line(level_text(category), own, True)


def _amount(label: str, rows: pd.DataFrame, entry: Entry) -> _Line:
    """Three digits of the largest number, or as many more as the spread needs to show."""
    sources = _SOURCES[entry.summary].items()
    cells = {part: rows.loc[rows["term"] == term, name] for part, (term, name) in sources}
    values = pd.concat(cells.values()).dropna()
    places = decimals(math.nan, values.abs().max()) - 1
    if entry.summary == "median":
        spread = cells["high"] - cells["low"]
        places = 0 if (values % 1 == 0).all() else max(places, decimals(spread.max()))
    else:
        spread = cells["spread"][cells["spread"] > 0]
        places = max(places, decimals(spread.min()) - (entry.summary == "mean"), 0)
    return _Line(label, cells, places)


def _column(lines: Sequence[_Line], place: int, header: str, span: str) -> TableColumn:
    cells = pd.DataFrame(
        [{part: own.get(place, np.nan) for part, own in line.cells.items()} for line in lines],
        columns=[*_PARTS, "verdict"],
    )
    return TableColumn(
        header,
        "summary",
        cells[_PARTS].astype(float).add_prefix(f"{header}_"),
        [line.places for line in lines],
        span,
        words={at: "" for at, line in enumerate(lines) if not line.cells},
        marks=marks(cells["verdict"]),
    )
