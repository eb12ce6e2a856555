"""One table from several with the same kinds of rows: one under another, or side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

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
    """The estimates and intervals of each table under its name, in the rows of any of them."""
    labels = [[c for c in table.columns if c.kind == "label"] for table in tables]
    rows = [list(zip(*(column.cells() for column in own), strict=True)) for own in labels]
    order = _merged_order(rows)
    keys = pd.concat([Table("", tuple(own)).to_frame() for own in labels], ignore_index=True)
    first = {row: at for at, row in reversed(list(enumerate(row for own in rows for row in own)))}
    columns = label_columns(keys.iloc[[first[row] for row in order]])
    for table, name, own in zip(tables, names, rows, strict=True):
        where = {row: at for at, row in enumerate(own)}
        estimate = next(column for column in table.columns if column.kind == "estimate")
        for column in (estimate, *(c for c in table.columns if c.kind == "interval")):
            column = _rearranged(column, [where.get(row, -1) for row in order])
            columns.append(replace(column, span=name, values=column.values.add_prefix(f"{name}_")))
    return Table("", tuple(columns))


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
