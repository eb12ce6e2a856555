"""Values that the data have, and that `recode` or `cut` left out of their categories."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence

import pandas as pd

from svygap import columns
from svygap.arrays import Booleans
from svygap.formula.expression import Expression, missing_inputs
from svygap.formula.syntax import call_parts, name_of

_CATEGORISING = frozenset({"recode", "map", "cut", "pd.cut", "factor"})


def uncoded(
    needs: Iterable[Expression | str],
    recipes: Mapping[str, Sequence[Expression]],
    data: pd.DataFrame,
    among: Booleans,
) -> frozenset[str]:
    """The texts of the parts that have no value in some row, though their sources may have one."""
    found = set()
    for part in (part for need in needs for part in _parts(need)):
        behind = [part, *(each for name in part.variables for each in recipes.get(name, ()))]
        if any(_categorises(node) for each in behind for node in each.nodes()):
            # A column that was assigned no longer shows what the data lacked.
            sources = {name for each in behind for name in each.variables} - recipes.keys()
            has_sources = among.copy()
            for name in sources & set(data.columns):
                has_sources &= ~columns.is_missing(data[name])
            if any((gone & has_sources).any() for gone in missing_inputs([part], data).values()):
                found.add(part.text)
    return frozenset(found)


def _parts(need: Expression | str) -> Iterator[Expression]:
    """Those that a sentence may call missing."""
    whole = need if isinstance(need, Expression) else Expression.of_column(need)
    yield from whole.inputs
    for node in whole.nodes():
        if _categorises(node) or name_of(node) in whole.variables:
            yield whole.part(node)


def _categorises(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and call_parts(node)[0] in _CATEGORISING
