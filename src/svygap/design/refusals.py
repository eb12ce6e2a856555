"""Codes for "refused" and "don't know", such as 7 and 9 or 777 and 999, taken for quantities."""

import ast
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.errors import Notes, counted, listing, quoted
from svygap.formula.expression import Expression
from svygap.formula.notation import spelled
from svygap.formula.syntax import call_parts

_LARGEST_SHARE = 0.10
"""More rows than this would make the codes answers like any other."""


def note_refusal_codes(
    quantities: Iterable[str],
    expressions: Sequence[Expression],
    data: pd.DataFrame,
    used: Integers,
    notes: Notes,
) -> None:
    """Warn of codes in the rows used, unless one of the expressions sets them apart."""
    for name in quantities:
        if columns.kind(data[name]) != "number":
            continue
        values = columns.numbers(data[name], quoted(name))
        codes, top = _refusal_codes(values)
        coded = values[used][np.isin(values[used], codes)] if len(codes) else codes
        if len(coded) and not any(_sets_apart(e, name, top, codes[0]) for e in expressions):
            column, least = spelled(name), quoted(codes[0])
            notes.warn(
                "refusal_codes",
                f"{quoted(name)} is taken as a quantity, but holds {listing(np.unique(coded))} in "
                f"{counted(len(coded), 'row')}, well above its other values, which end at "
                f"{quoted(top)}. Surveys code a refusal or an unknown answer so. To make them "
                f'missing, write "where({column} < {least}, {column}, nan)" in its place.',
            )


def _refusal_codes(values: Floats) -> tuple[Floats, float]:
    """The codes at the top of a column, and its largest other value."""
    none, largest = (np.empty(0), np.nan), np.fmax.reduce(values, initial=0)
    if not (known := columns.refusal_codes(largest)):
        return none
    values = values[~np.isnan(values)]
    is_code = np.isin(values, known)
    top = values[~is_code].max(initial=-np.inf)
    codes = np.unique(values[values > top])
    # Refusals are rarer than "don't know", and seven days a week are common.
    if not len(codes) or (values > top).mean() > _LARGEST_SHARE / (10 if largest == 7 else 1):
        return none
    # A thin tail skips values by chance, so as wide a stretch below the gap must be well filled.
    gap = codes[0] - top - 1
    filled = ((top - gap < values) & (values <= top)).sum()
    is_scale = largest > 9 or (values == top - 1).any()
    return (codes, top) if is_scale and filled >= np.clip(len(values) / 20, 10, 30) else none


def _sets_apart(expression: Expression, name: str, top: float, code: float) -> bool:
    """Whether some condition or band tells the codes from the largest answers."""
    trial = pd.DataFrame({name: [top - 1, top, code]})
    for node in expression.nodes():
        sorts = isinstance(node, ast.Call) and call_parts(node)[0] in ("between", "cut", "isin")
        part = expression.part(node)
        applies = (sorts or isinstance(node, ast.Compare)) and part.variables == [name]
        if applies and (found := columns.levels(part.evaluate(trial))[0])[2] not in found[:2]:
            return True
    return False
