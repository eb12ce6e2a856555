"""The look that all tables of a report share. It changes no number, only how each is shown."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from statistics import median_low

import numpy as np

from svygap.results.sentences import with_capitals
from svygap.results.table import Table, TableColumn

_WITH_INTERVAL = ("interval", "estimate_and_interval")
_NAMES = ("term", "of", "covariate", "variable", "characteristic")
"""The keys whose labels are names, and not values of the data."""
_OBVIOUS = ("proportion", "margin")
"""The terms that their results' captions give in other words."""
_FURTHEST = 2
"""A row that wants more decimal places than this beyond the usual is in a unit of its own."""


def styled(table: Table, scale_of: Callable[[str], str] = lambda term: "") -> Table:
    """`scale_of` is the same for the terms that are to be rounded alike."""
    return _capitalised(_with_dashes(_without_lone_term(_evenly_rounded(table, scale_of))))


def _labels(table: Table, key: str) -> TableColumn | None:
    found = (c for c in table.columns if c.kind == "label" and c.values.columns[0] == key)
    return next(found, None)


def _evenly_rounded(table: Table, scale_of: Callable[[str], str]) -> Table:
    if (terms := _labels(table, "term")) is None:
        return table
    subjects = (c.values.iloc[:, 0] for key in ("variable", "of") if (c := _labels(table, key)))
    each = (map(scale_of, terms.values["term"]), *(map(str, own) for own in subjects))
    scales = list(zip(*each, strict=True))
    wanted = defaultdict(list)
    for column in (c for c in table.columns if c.kind in _WITH_INTERVAL):
        is_known = np.isfinite(column.values.to_numpy(float)).any(axis=1)
        for at, places in enumerate(_places(column)):
            if is_known[at] and at not in column.words:
                wanted[scales[at]].append(places)
    common = {scale: _common(places) for scale, places in wanted.items()}

    def rounded(column: TableColumn) -> TableColumn:
        if column.kind not in ("estimate", *_WITH_INTERVAL):
            return column
        rows = zip(_places(column), scales, strict=True)
        return replace(column, places=[_nearest(own, common.get(s, own)) for own, s in rows])

    return replace(table, columns=tuple(map(rounded, table.columns)))


def _places(column: TableColumn) -> list[int]:
    return list(np.broadcast_to(column.places, len(column.values)).tolist())


def _common(wanted: Collection[int]) -> int:
    """Each row wants two digits of its standard error. Most get them, and all get one."""
    usual = median_low(wanted)
    return max(usual, *(places - 1 for places in wanted if places <= usual + _FURTHEST))


def _nearest(own: int, common: int) -> int:
    return own if own < common - _FURTHEST - 1 else max(common, own - 1)


def _without_lone_term(table: Table) -> Table:
    """A term that all rows have goes into the caption."""
    terms = _labels(table, "term")
    has_others = sum(column.kind == "label" for column in table.columns) > 1
    if terms is None or not has_others or terms.values["term"].nunique(dropna=False) != 1:
        return table
    words, caption = terms.cells()[0], table.caption
    is_named = re.search(rf"(?<!\w){re.escape(words)}s?(?!\w)", caption, re.IGNORECASE)
    if not is_named and words not in _OBVIOUS:
        caption += f" ({words})"
    columns = tuple(column for column in table.columns if column is not terms)
    return replace(table, caption=caption, columns=columns)


def _with_dashes(table: Table) -> Table:
    """A blank key would be read as that of the row above, so one that does not apply has a dash."""
    columns = list(table.columns)
    for at, column in enumerate(columns):
        if column.kind == "label":
            absent = np.flatnonzero(column.values.iloc[:, 0].isna()).tolist()
            columns[at] = replace(column, words={**dict.fromkeys(absent, "-"), **column.words})
    return replace(table, columns=tuple(columns))


def _alike(names: list[str]) -> Sequence[str]:
    """Bare names of columns, some of which cannot have a capital, all stay as they are."""
    are_bare = any("_" in name for name in names) and not any(name[:1].isupper() for name in names)
    return names if are_bare else with_capitals(names)


def _capitalised(table: Table) -> Table:
    headers = with_capitals([column.header for column in table.columns])
    spans = with_capitals([column.span for column in table.columns])
    columns = []
    for column, header, span in zip(table.columns, headers, spans, strict=True):
        is_of_names = column.kind == "label" and column.values.columns[0] in _NAMES
        words = column.words
        if is_of_names:
            names = {at: cell for at, cell in enumerate(column.cells()) if at not in table.indented}
            words = {**words, **dict(zip(names, _alike([*names.values()]), strict=True))}
        header = column.header if column.kind == "summary" else header  # That is a group's label.
        columns.append(replace(column, header=header, span=span, words=words))
    return replace(table, columns=tuple(columns))
