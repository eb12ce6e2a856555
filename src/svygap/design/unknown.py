"""Rows that leave an analysis because something is unknown, in ways that bias what is left."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Integers
from svygap.design.caveats import Use
from svygap.design.deaths import Blanks
from svygap.errors import Notes, counted, listing, quoted
from svygap.formula.expression import Expression, missing_inputs
from svygap.formula.syntax import source
from svygap.formula.values import as_condition

_MANY = 0.05
"""The share of a domain from which its loss to an unknown negation is warned of."""


def unknown_rows_warning(
    behind: Sequence[Expression],
    recipes: Mapping[str, Sequence[Expression]],
    data: pd.DataFrame,
    truth: pd.Series,
    sampled: Booleans,
) -> str | None:
    """The caution if a subset seems meant to drop a few, and also loses many that are unknown.

    `behind` has its condition, and then what that was made from.
    """
    condition, unknown = behind[0], truth.isna().to_numpy()
    kept = (truth.to_numpy(dtype=bool, na_value=False) & sampled).sum()
    negations = dict(_negations(condition.tree, condition, data, recipes))

    def widened(node: ast.expr) -> ast.expr:
        if node in negations:
            return ast.BoolOp(ast.Or(), [node, ast.Call(ast.Name("isna"), [negations[node]], [])])
        if isinstance(node, ast.BoolOp):
            return ast.BoolOp(node.op, list(map(widened, node.values)))
        return node

    # pandas and Stata take x != 1 as true of a missing x.
    lenient = condition.part(widened(condition.tree))
    lost = unknown & as_condition(lenient.evaluate(data)).to_numpy(dtype=bool, na_value=False)
    if (lost & sampled).sum() > _MANY * ((lost & sampled).sum() + kept):
        parts = (condition.part(operand) for operand in negations.values())
        blank = [part for part in parts if columns.is_missing(part.evaluate(data))[lost].any()]
        known = (ast.Call(ast.Name("notna"), [part.tree], []) for part in blank)
        return (
            f"The subset ({condition.text}) loses {counted(lost.sum(), 'row')} without a value of "
            f"{listing(part.text for part in blank)}, since a comparison with a missing value is "
            f'unknown. To keep them, write "{lenient.text}"; to leave them out, '
            f'"{source(ast.BoolOp(ast.And(), [condition.tree, *known]))}".'
        )
    keeps_most = kept > (sampled & ~unknown).sum() / 2
    if keeps_most and (dead := Blanks(data, sampled, behind).dead_alone(unknown)):
        return (
            f"The subset ({condition.text}) is unknown for people who did not die, and loses "
            f'{counted(unknown.sum(), "row")}. To keep them, write "not {dead} or '
            f'({condition.text})"; to leave them out, "{dead} and ({condition.text})".'
        )
    return None


def _negations(
    node: ast.expr,
    within: Expression,
    data: pd.DataFrame,
    recipes: Mapping[str, Sequence[Expression]],
) -> Iterator[tuple[ast.expr, ast.expr]]:
    """Each negation that `and` and `or` join, with what it is about."""
    match node:
        case ast.BoolOp():
            for part in node.values:
                yield from _negations(part, within, data, recipes)
        case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
            inputs = within.part(operand).inputs
            yield node, inputs[0].tree if len(inputs) == 1 else operand
        case ast.Compare(left, [ast.NotEq() | ast.NotIn()], [right]):
            yield node, left if within.part(left).variables else right
        case ast.Compare(left, [ast.Eq()], [ast.Constant(0)]):
            # `insured == 0` chooses a group; `pregnant == 0`, asked of few, excludes one.
            codes, found = columns.levels(within.part(left).evaluate(data))
            if columns.is_yes_or_no(found) and (codes < 0).mean() > 1 / 3:
                yield node, left
        case ast.Name(name) | ast.Compare(ast.Name(name), [ast.Eq()], [ast.Constant(1)]):
            own = recipes.get(name, ())[:1]
            if own and any(_negations(own[0].tree, own[0], data, {})):
                yield node, ast.Name(name)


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
                    "undefined_values",
                    f"{quoted(self.expression.text)} is undefined in {counted(len(lost), 'row')}, "
                    "as 0 / 0 or the logarithm of a negative number is, so they are left out. Give "
                    "them a value with where(), or leave them out with subset().",
                )
