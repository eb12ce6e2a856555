"""One table from several with the same kinds of rows: one under another, or side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from svygap.results.document import label_text
from svygap.results.table import Table, TableColumn, label_columns


def stacked(tables: Sequence[Table], keys: pd.DataFrame) -> list[TableColumn]:
    """The columns of each table's rows in turn, led by its row of `keys`."""
    sizes = [len(table.columns[0].values) for table in tables]
    named = [{(c.span, c.header): c for c in table.columns} for table in tables]
    merged = []
    for name in {name: None for own in sorted(named, key=len, reverse=True) for name in own}:
        like = next(own[name] for own in named if name in own)
        parts = [
            own[name] if name in own else _rearranged(like, [-1] * size)
            for own, size in zip(named, sizes, strict=True)
        ]
        starts = np.cumsum([0, *sizes]).tolist()
        words = {
            s + at: w for s, p in zip(starts, parts, strict=False) for at, w in p.words.items()
        }
        places = np.concatenate([np.broadcast_to(p.places, len(p.values)) for p in parts]).tolist()
        values = pd.concat([part.values for part in parts], ignore_index=True)
        merged.append(replace(like, values=values, places=places, words=words))
    return [*label_columns(keys.iloc[np.repeat(range(len(keys)), sizes)]), *merged]


def side_by_side(tables: Sequence[Table], names: Sequence[str]) -> Table:
    """Each table's estimates with their intervals under its name, in the rows of any of them."""
    keys = [Table("", tuple(c for c in table.columns if c.kind == "label")) for table in tables]
    # Rows are matched by their names, since two may have the same words.
    rows = [
        [tuple(map(label_text, row)) for row in own.to_frame().to_numpy(object)] for own in keys
    ]
    order = _merged_order(rows)
    first = {row: at for at, row in reversed(list(enumerate(row for own in rows for row in own)))}
    labels = stacked(keys, pd.DataFrame(index=range(len(keys))))
    columns = [_rearranged(column, [first[row] for row in order]) for column in labels]
    for table, name, own in zip(tables, names, rows, strict=True):
        where = {row: at for at, row in enumerate(own)}
        column = _rearranged(_with_interval(table), [where.get(row, -1) for row in order])
        columns.append(replace(column, header=name, values=column.values.add_prefix(f"{name}_")))
    return Table("", tuple(columns))


def _with_interval(table: Table) -> TableColumn:
    """The estimates and their intervals in one column, whose span says so."""
    estimate, interval = (
        next(column for column in table.columns if column.kind == kind)
        for kind in ("estimate", "interval")
    )
    cells = estimate.cells()
    return replace(
        estimate,
        kind="estimate_and_interval",
        values=pd.concat([estimate.values, interval.values], axis=1),
        span=f"{estimate.header} ({interval.header})",
        words={at: cells[at] for at in (*estimate.words, *interval.words)},
    )


def without_repeats(table: Table) -> Table:
    """The table with each subgroup named once, in its first row."""
    labels = [column for column in table.columns if column.kind == "label"]
    columns, repeats = list(table.columns), set(range(1, len(table.columns[0].values)))
    for index, column in enumerate(labels[:-1]):
        names = column.values.iloc[:, 0].map(label_text).tolist()
        repeats = {at for at in repeats if names[at] == names[at - 1]}
        columns[index] = replace(column, words={**column.words, **dict.fromkeys(repeats, "")})
    return replace(table, columns=tuple(columns))


def _merged_order(each: Sequence[Sequence[tuple[str, ...]]]) -> list[tuple[str, ...]]:
    """Every row once. One that earlier tables lack goes ahead of the next that they have."""
    order: list[tuple[str, ...]] = []
    for rows in each:
        known, ahead, waiting = set(order), {}, list[tuple[str, ...]]()
        for row in dict.fromkeys(rows):
            if row in known:
                ahead[row], waiting = waiting, []
            else:
                waiting.append(row)
        order = [*(new for row in order for new in (*ahead.get(row, ()), row)), *waiting]
    return order


def _rearranged(column: TableColumn, rows: Sequence[int]) -> TableColumn:
    """The column with these of its rows, and a blank for −1."""
    places = np.broadcast_to(column.places, len(column.values))[list(rows)].tolist()
    words = {**column.words, -1: ""}
    return replace(
        column,
        values=column.values.reset_index(drop=True).reindex(rows),
        places=places,
        words={at: words[row] for at, row in enumerate(rows) if row in words},
    )
