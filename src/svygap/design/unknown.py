"""Rows that leave an analysis because something is unknown, in ways that bias what is left."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Integers
from svygap.design.caveats import Use
from svygap.errors import Notes, counted, quoted
from svygap.formula.expression import Expression, missing_inputs
from svygap.formula.syntax import source

_MANY = 0.05
"""The share of a domain from which its loss to an unknown negation is warned of."""


def negation_warning(
    condition: Expression, data: pd.DataFrame, unknown: Booleans, kept: int
) -> str | None:
    """The caution if `x != 1`, which pandas and Stata take as true of a missing x, loses many."""
    negations = dict(_negations(condition.tree, condition, data))
    if not negations:
        return None

    def widened(node: ast.expr) -> ast.expr:
        if node in negations:
            return ast.BoolOp(ast.Or(), [node, ast.Call(ast.Name("isna"), [negations[node]], [])])
        if isinstance(node, ast.BoolOp):
            return ast.BoolOp(node.op, list(map(widened, node.values)))
        return node

    lenient = condition.part(widened(condition.tree))
    is_lost = unknown & lenient.evaluate(data).to_numpy(dtype=bool, na_value=False)
    if is_lost.sum() <= _MANY * (is_lost.sum() + kept):
        return None
    parts = (condition.part(operand) for operand in negations.values())
    blank = next(p for p in parts if columns.is_missing(p.evaluate(data))[is_lost].any())
    known = ast.BoolOp(ast.And(), [condition.tree, ast.Call(ast.Name("notna"), [blank.tree], [])])
    return (
        f"The subset ({condition.text}) loses {counted(is_lost.sum(), 'row')} in which "
        f"{quoted(blank.text)} is missing, since a comparison with a missing value is unknown. "
        f'To keep them, write "{lenient.text}"; to leave them out, "{source(known)}".'
    )


def _negations(
    node: ast.expr, condition: Expression, data: pd.DataFrame
) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each negation that `and` and `or` join, with what it is about."""
    match node:
        case ast.BoolOp():
            for part in node.values:
                yield from _negations(part, condition, data)
        case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
            inputs = condition.part(operand).inputs
            yield node, inputs[0].tree if len(inputs) == 1 else operand
        case ast.Compare(left, [ast.NotEq() | ast.NotIn()], [right]):
            yield node, left if condition.part(left).variables else right
        case ast.Compare(left, [ast.Eq()], [ast.Constant(0 | False)]):
            if columns.kind(condition.part(left).evaluate(data)) == "boolean":
                yield node, left


@dataclass(frozen=True, eq=False)
class Undefined:
    """The caveat on a column that arithmetic, such as 0 / 0, left without a value in some rows."""

    expression: Expression
    rows: Integers

    @classmethod
    def find(
        cls, expression: Expression, values: pd.Series, data: pd.DataFrame, rows: Integers
    ) -> list["Undefined"]:
        undefined = columns.is_missing(values)
        if undefined.any() and [part.tree for part in expression.inputs] != [expression.tree]:
            for missing in missing_inputs([expression], data).values():
                undefined = undefined & ~missing
            return [cls(expression, rows[undefined])] if undefined.any() else []
        return []

    def __call__(self, use: Use, notes: Notes) -> None:
        if self.expression in use.expressions:
            lost = np.setdiff1d(np.intersect1d(self.rows, use.domain), use.rows)
            if len(lost):
                notes.warn(
                    f"{quoted(self.expression.text)} is undefined in {counted(len(lost), 'row')}, "
                    "as 0 / 0 or the logarithm of a negative number is, so they are left out. Give "
                    "them a value with where(), or leave them out with subset()."
                )
