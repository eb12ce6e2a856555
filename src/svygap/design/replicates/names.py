"""Which columns `replicates=` names, and the numbered series to which they belong."""

import difflib
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from svygap.errors import SvygapError, listing, quoted


def read_names(data: pd.DataFrame, replicates: Any, main: str) -> list[str]:
    """The columns in a list, or those whose whole names match a pattern."""
    if is_pattern(replicates):
        try:
            names = matching(replicates, data.columns)
        except re.error as error:
            raise SvygapError(
                f"{replicates!r} is not a regular expression: {error}. "
                + _nearest_series(replicates, data.columns, main)
            ) from None
    else:
        names = list(replicates) if np.iterable(replicates) else []
        if not np.iterable(replicates) or not all(isinstance(name, Hashable) for name in names):
            raise SvygapError(
                "Give replicates as a list of columns or as a regular expression for their names. "
                "Weights that are held apart must first be joined to the data."
            )
    if len(set(names) - {main}) < 2:
        raise SvygapError(
            f"As replicates, {replicates!r} gives {listing(names) or 'no column'}, but at least "
            "two different columns are needed. A pattern is a regular expression for whole names. "
            + _nearest_series(replicates, data.columns, main)
        )
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise SvygapError(f"The replicates name {listing(repeated)} twice. Give each column once.")
    if main in names:
        others = [name for name in names if name != main]
        raise SvygapError(
            f"The replicates include the main weight {quoted(main)}. Leave it out, with "
            f"replicates={spelled(others, data.columns)}."
        )
    return names


def is_pattern(replicates: object) -> bool:
    return isinstance(replicates, str | re.Pattern)


def matching(pattern: str | re.Pattern[str], known: Iterable[str]) -> list[str]:
    return [name for name in known if re.fullmatch(pattern, str(name))]


def series_of(names: Sequence[str]) -> dict[str, list[str]]:
    """The names that differ only in one number, under the pattern for any such name."""

    def grouped(position: int) -> dict[str, list[str]]:
        series: dict[str, list[str]] = {}
        for name in names:
            pieces = [re.escape(piece) for piece in re.split(r"(\d+)", str(name))]
            if len(pieces) > 1:
                pieces[position] = r"\d+"
            series.setdefault("".join(pieces), []).append(name)
        return series

    # The running number is the last in the name, as in w19_1, or the first, as in w1_2019.
    return min(grouped(-2), grouped(1), key=len)


def in_numeric_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), str(name)))


def spelled(names: Sequence[str], known: Iterable[str]) -> str:
    """Code for these columns and no others: a pattern if there is a plain one, else a list."""
    whole = "|".join(series_of(names))
    for number in (r"\d+", r"[1-9]\d*", r"0*[1-9]\d*"):
        pattern = whole.replace(r"\d+", number)
        if set(matching(pattern, known)) == set(names) and "'" not in pattern:
            return f"r'{pattern}'"
    return repr(list(names))


def _nearest_series(given: str, known: pd.Index, main: str) -> str:
    """A sentence with the series that a wildcard, a range or part of a name may have meant."""
    stems = {
        pattern.replace(r"\d+", "").casefold(): names
        for pattern, names in series_of([name for name in known if name != main]).items()
        if len(names) > 1
    }
    words = re.findall(r"[^\W\d]+", re.sub(r"\\.", " ", str(getattr(given, "pattern", given))))
    nearest = difflib.get_close_matches("".join(words[:1]).casefold(), stems, n=1, cutoff=0.5)
    if not nearest:
        return r"For wt1, wt2 and so on it is r'wt\d+'."
    return f"Did you mean replicates={spelled(stems[nearest[0]], known)}?"
