"""A variable that is blank for the living, as the cause of death is in NCHS's files."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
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
    def find(cls, among: Mapping[str, pd.Series], rows: Booleans, blank: Booleans) -> Self | None:
        """A few of the dead have no known cause, so the match need not be exact."""
        known, lacking = rows & ~blank, rows & blank
        first_known = np.flatnonzero(known)[:100]  # These alone rule out most columns.
        for name, values in among.items() if known.any() and lacking.any() else ():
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


class Blanks:
    """The missing values, among some rows, of the columns behind some expressions."""

    def __init__(self, data: pd.DataFrame, rows: Booleans, behind: Iterable[Expression]) -> None:
        self._data, self._rows, self._behind = data, rows, behind
        names = (name for name in data.columns.tolist() if _VITAL.search(str(name)))
        self._vital = _named(data, names)

    def explaining(self, lost: Booleans) -> list[Booleans]:
        """Where a value is missing, and where each column is that may be the cause of that."""
        lost = self._rows & lost
        places = np.flatnonzero(lost)
        return [lost, *(own for own in self._by_column if own[places].sum() > len(places) / 2)]

    def dead_alone(self, lost: Booleans) -> str | None:
        """The condition for having died, if rows are lost through a value that the living lack."""
        for blank in self.explaining(lost) if self._vital and (self._rows & lost).any() else ():
            status = _Status.find(self._vital, self._rows, blank)
            if status and status.means_dead and (status.others & lost).any():
                return str(status)
        return None

    @cached_property
    def _by_column(self) -> list[Booleans]:
        names = {name: None for e in self._behind for name in e.variables if name in self._data}
        return [columns.is_missing(columns.column(self._data, name)) for name in names]


def _named(data: pd.DataFrame, names: Iterable[Any]) -> dict[str, pd.Series]:
    """Those of the columns that have a name of their own."""
    found = {name: data[name] for name in names if isinstance(name, str)}
    return {name: values for name, values in found.items() if isinstance(values, pd.Series)}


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
    blanks = Blanks(data, followed, behind)
    dead = blanks.dead_alone(missing)
    if dead is None:
        causes = blanks.explaining(missing) if lacking.mean() > 0.05 else []
        longer = [blank for blank in causes if _outlast(length[followed], blank[followed])]
        if not longer:
            return
        status = _Status.find(_named(data, data.columns), followed, longer[-1])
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
