"""A variable that is blank for the living, as the cause of death is in NCHS's files."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats
from svygap.errors import Notes, SvygapError, counted, quoted
from svygap.formula.expression import Expression
from svygap.formula.notation import spelled
from svygap.formula.syntax import source

_VITAL = re.compile(r"mort|dead|died|death|deceas|alive|living|vital", re.IGNORECASE)
_LIVING = re.compile(r"alive|living", re.IGNORECASE)


def _marker(data: pd.DataFrame, rows: Booleans, missing: Booleans, names: Any) -> str | None:
    """A condition on a two-valued column that holds where a value is known, and seldom elsewhere.

    A few of the dead have no known cause, so the match need not be exact.
    """
    known, lacking = rows & ~missing, rows & missing
    for name in names if known.any() and lacking.any() else ():
        values = data[name]
        if not isinstance(name, str) or isinstance(values, pd.DataFrame):
            continue
        label = values.iloc[int(known.argmax())]
        if not pd.api.types.is_scalar(label) or pd.isna(label):
            continue
        same = (values == label).to_numpy(dtype=bool, na_value=False)
        other = values[lacking & ~same].dropna()
        if same[known].all() and other.nunique() == 1 and len(other) > same[lacking].sum():
            return f"{spelled(name)} == {quoted(label)}"
    return None


def _marker_of_death(data: pd.DataFrame, rows: Booleans, missing: Booleans) -> str | None:
    """The condition for having died, if `missing` marks those of the rows who did not."""
    names = [name for name in data.columns if _VITAL.search(str(name))]
    marker = _marker(data, rows, missing, names)
    if marker is None:
        return None
    name, label = marker.rsplit(" == ", 1)
    is_negated = label in ("0", "False") or bool(_LIVING.search(label))
    return marker if is_negated == bool(_LIVING.search(name)) else None


def note_only_the_dead(
    data: pd.DataFrame, rows: Booleans, missing: Mapping[Any, Booleans], notes: Notes
) -> None:
    """Warn of a variable, such as the cause of death, that leaves out everyone who lived."""
    for name, gone in missing.items():
        if dead := _marker_of_death(data, rows, gone):
            notes.warn(
                f"{quoted(name)} is missing for all who did not die, so the analysis is of the "
                f'dead alone. To count the living, start the condition with "{dead} and ...". If '
                f'you mean the dead, say so with subset("{dead}").'
            )


def require_known_events(
    event: Expression, missing: Booleans, length: Floats, data: pd.DataFrame
) -> None:
    """Refuse an event that is missing for those who lived. `length` is each row's follow-up.

    Either a column says who died, or those without a value were plainly followed for longer.
    """
    followed = np.isfinite(length)
    lacking = missing[followed]
    if lacking.all() or not lacking.any():
        return
    dead = _marker_of_death(data, followed, missing)
    if dead is None:
        # The chance that a row without a value outlasts one with it, and Mann and Whitney's z.
        count, rest = lacking.sum(), (~lacking).sum()
        ranks = pd.Series(length[followed]).rank().to_numpy()
        excess = (ranks[lacking].mean() - (count + 1) / 2) / rest - 0.5
        if lacking.mean() < 0.05 or excess < max(0.1, 4 * np.sqrt((1 / count + 1 / rest) / 12)):
            return
        dead = _marker(data, followed, missing, data.columns)
    text = source(event.tree)
    is_either = isinstance(event.tree, ast.BoolOp | ast.UnaryOp)
    right = f"{dead} and {f'({text})' if is_either else text}" if dead else f"fillna({text}, 0)"
    raise SvygapError(
        f"The event {quoted(event.text)} is missing in {counted(lacking.sum(), 'row')} with a time "
        f"of follow-up, {'those who did not die' if dead else 'and mostly a long one'}, as a cause "
        f'of death is for the living. Leaving them out would overstate the risk. Write "{right}", '
        f'which counts them as free of the event; or, if it is unknown, subset("notna({text})").'
    )
