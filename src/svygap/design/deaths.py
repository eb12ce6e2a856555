"""A variable that is blank for the living, as the cause of death is in NCHS's files."""

import ast
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats
from svygap.errors import SvygapError, counted, quoted
from svygap.formula.expression import Expression
from svygap.formula.notation import spelled
from svygap.formula.syntax import source
from svygap.labels import Label

_VITAL = re.compile(r"mort|dead|died|death|deceas|alive|living|vital", re.IGNORECASE)
_LIVING = re.compile(r"alive|living", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Status:
    """A two-valued column, and its label in the rows that have some other variable."""

    name: str
    label: Label
    others: Booleans
    """The rows with its other label."""

    @classmethod
    def find(cls, data: pd.DataFrame, rows: Booleans, blank: Booleans, names: Any) -> Self | None:
        """A few of the dead have no known cause, so the match need not be exact."""
        known, lacking = rows & ~blank, rows & blank
        first_known = np.flatnonzero(known)[:100]  # These alone rule out most columns.
        for name in names if known.any() and lacking.any() else ():
            values = data[name]
            if not isinstance(name, str) or isinstance(values, pd.DataFrame):
                continue
            label = values.array[first_known[0]]
            if not pd.api.types.is_scalar(label) or pd.isna(label):
                continue
            if (values.array[first_known].dropna() != label).any():
                continue
            same = (values == label).to_numpy(dtype=bool, na_value=False)
            others = lacking & ~same & ~columns.is_missing(values)
            is_split = same[known].all() and others.sum() > same[lacking].sum()
            if is_split and values[others].nunique() == 1:
                return cls(name, label, others)
        return None

    @property
    def means_dead(self) -> bool:
        is_negated = self.label == 0 or bool(_LIVING.search(str(self.label)))
        return is_negated == bool(_LIVING.search(self.name))

    def __str__(self) -> str:
        return f"{spelled(self.name)} == {quoted(self.label)}"


def _blanks(data: pd.DataFrame, lost: Booleans, behind: Iterable[Expression]) -> list[Booleans]:
    """Where a value is missing, and where each column is that may be the cause of that."""
    names = dict.fromkeys(name for e in behind for name in e.variables if name in data)
    places, blanks = np.flatnonzero(lost), [lost]
    for values in (columns.column(data, name) for name in names):
        # Labels are slow to look through, so the lost rows come first.
        if values.dtype.kind == "f" or values.array[places].isna().sum() > len(places) / 2:
            blank = columns.is_missing(values)
            if blank[places].sum() > len(places) / 2:
                blanks.append(blank)
    return blanks


def dead_alone(
    data: pd.DataFrame, rows: Booleans, lost: Booleans, behind: Iterable[Expression]
) -> str | None:
    """The condition for having died, if rows are lost through a value that the living lack."""
    if not (rows & lost).any():
        return None
    names = [name for name in data.columns.tolist() if _VITAL.search(str(name))]
    for blank in _blanks(data, rows & lost, behind) if names else ():
        status = _Status.find(data, rows, blank, names)
        if status and status.means_dead and (status.others & lost).any():
            return str(status)
    return None


def require_known_events(
    behind: Sequence[Expression], missing: Booleans, length: Floats, data: pd.DataFrame
) -> None:
    """Refuse an event that is missing for those who lived. `length` is each row's follow-up.

    `behind` has the event and then what it was made from. Either a column says who died, or those
    without a value were plainly followed for longer.
    """
    event, followed = behind[0], np.isfinite(length)
    lacking = missing[followed]
    if lacking.all() or not lacking.any():
        return
    dead = dead_alone(data, followed, missing, behind)
    if dead is None:
        blanks = _blanks(data, followed & missing, behind) if lacking.mean() > 0.05 else []
        longer = [blank for blank in blanks if _outlast(length[followed], blank[followed])]
        if not longer:
            return
        status = _Status.find(data, followed, longer[-1], data.columns)
        dead = str(status) if status else None
    text = source(event.tree)
    is_either = isinstance(event.tree, ast.BoolOp | ast.UnaryOp)
    right = f"{dead} and {f'({text})' if is_either else text}" if dead else f"fillna({text}, 0)"
    raise SvygapError(
        f"The event {quoted(event.text)} is missing in {counted(lacking.sum(), 'row')} with a time "
        f"of follow-up, {'of people who did not die' if dead else 'and mostly a long one'}, as a "
        "cause of death is for the living. Leaving them out would overstate the risk. Write "
        f'"{right}", which counts them as free of the event; or, if it is unknown, '
        f'subset("notna({text})").'
    )


def _outlast(length: Floats, chosen: Booleans) -> bool:
    """Whether a chosen row outlasts another 60% of the time, with Mann and Whitney's z above 4."""
    count, rest = chosen.sum(), (~chosen).sum()
    if not rest:
        return False
    excess = (pd.Series(length).rank()[chosen].mean() - (count + 1) / 2) / rest - 0.5
    return bool(excess > max(0.1, 4 * np.sqrt((1 / count + 1 / rest) / 12)))
