"""Expressions over columns: subsets, recodes, outcomes and what the terms of a formula hold.

They are read by this small interpreter and never by `eval`, so they cannot run other code. A
comparison with a missing value is itself missing, as in R and SQL: `smoking != 'never'` does not
take in people whose smoking is unknown.
"""

import ast
import copy
import functools
import inspect
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans
from svygap.errors import SvygapError, suggestion
from svygap.formula import notation
from svygap.formula.functions import CONTRASTS, FUNCTIONS, Function
from svygap.formula.learned import State
from svygap.formula.notation import Names
from svygap.formula.syntax import call_parts, name_of, operands, parsed, source
from svygap.formula.values import as_condition, as_number, compare, is_column, is_in
from svygap.stored_numbers import restored

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_COMPARISONS = {ast.Eq: operator.eq, ast.NotEq: operator.ne, **_ORDERINGS}
_CONSTANTS = {"inf": np.inf, "nan": np.nan, "np.pi": np.pi, "np.e": np.e}
_CONSTANTS |= {"np.inf": np.inf, "np.nan": np.nan}
_signature = functools.cache(inspect.signature)


class Expression:
    """Columns, literals, operators and the functions in `FUNCTIONS`.

    As in `DataFrame.query`, `&`, `|` and `~` mean and, or and not, and a name with spaces goes in
    backticks.
    """

    def __init__(self, text: str, names: Names = ()) -> None:
        """`names` are the data's columns; the whole text may be one of them, whatever it holds."""
        if not isinstance(text, str):
            raise SvygapError(f"Expected a column name or an expression; got {text!r}.")
        self.text, self._names = text, names
        if text not in names:
            notation.refuse_foreign_notation(text, names)
        self.tree: ast.expr = ast.Name(text) if text in names else parsed(text)

    @classmethod
    def of_column(cls, name: str) -> Self:
        return cls(name, [name])

    def part(self, node: ast.expr) -> Self:
        """The expression at a node of this one."""
        part = copy.copy(self)
        part.tree, part.text = node, name_of(node) or source(node)
        return part

    @property
    def column(self) -> str | None:
        """The column, if the expression is nothing more."""
        return name_of(self.tree) if self.variables else None

    @property
    def variables(self) -> list[str]:
        """The names that stand for columns, whether or not the data have them."""
        return self._variables_in(self.tree)

    @property
    def inputs(self) -> list[Self]:
        """The parts that a row must have: the expression is missing where one of them is.

        In `log(fillna(a, 1)) + b` they are `fillna(a, 1)` and `b`.
        """
        return [self.part(node) for node in self._inputs_in(self.tree)]

    def quantities(self, is_quantity: bool) -> list[str]:
        """The columns that are taken as numbers and not as codes, given how the whole is taken."""
        return list(dict.fromkeys(self._quantities_in(self.tree, is_quantity)))

    def nodes(self, start: ast.expr | None = None) -> Iterator[ast.expr]:
        """The tree and all that it is computed from, from the top down."""
        node = self.tree if start is None else start
        yield node
        for operand in operands(node):
            yield from self.nodes(operand)

    def function_at(self, node: ast.expr) -> Function | None:
        """The function of the table that a node calls, if it does."""
        if not isinstance(node, ast.Call):
            return None
        name, arguments = call_parts(node)
        function, options = FUNCTIONS.get(name), [word.arg or "_" for word in node.keywords]
        if function is None or any(option.startswith("_") for option in options):
            return None
        if name == "where" and len(arguments) > len(node.args):  # That of pandas is another.
            return None
        try:
            given = dict.fromkeys([*options, "_state"] if function.learns else options)
            _signature(function.apply).bind(*arguments, **given)
        except TypeError:
            return None
        return function

    def is_known(self, node: ast.expr) -> bool:
        """Whether a node, apart from its operands, is in the language."""
        match node:
            case ast.Constant(value=str() | int() | float() | None):
                return True
            case ast.List() | ast.Tuple() | ast.Set() | ast.BoolOp() | ast.UnaryOp():
                return True
            case ast.Dict(keys=keys):
                return None not in keys
            case ast.BinOp(op=op):
                return type(op) in _ARITHMETIC
            case ast.Compare(ops=ops):
                return not any(isinstance(op, ast.Is | ast.IsNot) for op in ops)
        return bool(name_of(node) or self.function_at(node))

    def evaluate(self, data: pd.DataFrame, state: State | None = None) -> pd.Series:
        """The value in each row of `data`. `state` keeps what the functions learn from them."""
        result = self._evaluated(data, {} if state is None else state)
        if not is_column(result):
            raise SvygapError(
                f"The expression {self.text!r} must give one value for each row. C(), poly() and "
                "splines are for the right side of a formula; elsewhere factor() makes categories."
            )
        return result.set_axis(data.index).rename(self.text)

    def _evaluated(self, data: pd.DataFrame, state: State) -> Any:
        if not self.variables:
            raise SvygapError(f"The expression {self.text!r} uses no column of the data.")
        try:
            with np.errstate(all="ignore"):
                return self._value(self.tree, data, state)
        except SvygapError:
            raise
        except (
            TypeError,
            ValueError,
            AttributeError,
            LookupError,
            OverflowError,
            RuntimeError,
        ) as error:
            raise SvygapError(f"Cannot evaluate {self.text!r}: {error}") from None

    def _is_column(self, name: str) -> bool:
        return name in self._names or not (name in _CONSTANTS or name in CONTRASTS)

    def _variables_in(self, start: ast.expr) -> list[str]:
        names = (name_of(node) for node in self.nodes(start))
        return list(dict.fromkeys(name for name in names if name and self._is_column(name)))

    def _keeps_missing(self, node: ast.expr) -> bool:
        """Whether a node is missing exactly where one of its operands is."""
        if function := self.function_at(node):
            return function.keeps_missing
        is_chain = isinstance(node, ast.Compare) and len(node.ops) > 1
        return not (is_chain or isinstance(node, ast.BoolOp))

    def _inputs_in(self, node: ast.expr) -> Iterator[ast.expr]:
        if self._keeps_missing(node) and not name_of(node):
            for operand in operands(node):
                yield from self._inputs_in(operand)
        elif self._variables_in(node):
            yield node

    def _quantities_in(self, node: ast.expr, is_quantity: bool) -> Iterator[str]:
        if name_of(node):
            yield from self._variables_in(node) if is_quantity else ()
        elif function := self.function_at(node):
            is_quantity = is_quantity if function.reads == "either" else function.reads == "numbers"
        elif isinstance(node, ast.Compare):
            is_quantity = any(type(op) in _ORDERINGS for op in node.ops)
        else:
            is_quantity = isinstance(node, ast.BinOp | ast.UnaryOp)
        for operand in operands(node):
            yield from self._quantities_in(operand, is_quantity)

    def _value(self, node: ast.expr, data: pd.DataFrame, state: State) -> Any:
        result = self._computed(node, data, state)
        if is_column(result) and not name_of(node):
            return result.rename(source(node))  # For the messages of what takes it next.
        return result

    def _computed(self, node: ast.expr, data: pd.DataFrame, state: State) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, data, state)

        if name := name_of(node):
            if name in data.columns or not (name in _CONSTANTS or name in CONTRASTS):
                return restored(columns.column(data, name)).reset_index(drop=True)
            return _CONSTANTS[name] if name in _CONSTANTS else FUNCTIONS[name].apply()
        if not self.is_known(node):
            raise self.refusal(node)
        match node:
            case ast.Constant():
                return node.value
            case ast.List() | ast.Tuple() | ast.Set():
                return [value(item) for item in node.elts]
            case ast.Dict():
                return {
                    value(k): value(v) for k, v in zip(node.keys, node.values, strict=True) if k
                }
            case ast.BoolOp(op=op):
                join = operator.and_ if isinstance(op, ast.And) else operator.or_
                return functools.reduce(join, (as_condition(value(v)) for v in node.values))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ~as_condition(value(node.operand))
            case ast.UnaryOp(op=op):
                return as_number(value(node.operand)) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(op=op):
                left, right = as_number(value(node.left)), as_number(value(node.right))
                return _ARITHMETIC[type(op)](left, right)
            case ast.Compare(ops=ops):
                sides = [value(side) for side in (node.left, *node.comparators)]
                return functools.reduce(operator.and_, map(_compared, ops, sides, sides[1:]))
        assert isinstance(node, ast.Call)
        name, arguments = call_parts(node)
        options = {str(word.arg): value(word.value) for word in node.keywords}
        if FUNCTIONS[name].learns:
            options["_state"] = state.setdefault(source(node), {})
        return FUNCTIONS[name].apply(*map(value, arguments), **options)

    def refusal(self, node: ast.expr) -> SvygapError:
        """The error for a node that is not in the language."""
        if not isinstance(node, ast.Call):
            return SvygapError(
                f"{source(node)!r:.200} is not allowed in an expression. Use columns, numbers, "
                "text in quotes, arithmetic (** for a power), comparisons, logic and functions."
            )
        name = call_parts(node)[0]
        if name in FUNCTIONS:
            return SvygapError(f"In {self.text!r:.200}, {name}() does not take those arguments.")
        advice = notation.ELSEWHERE.get(name) or suggestion(name, FUNCTIONS)
        return SvygapError(
            f"{self.text!r:.200} calls {name:.80}(), which expressions do not offer. {advice}"
        )


def missing_inputs(needs: Iterable[Expression | str], data: pd.DataFrame) -> dict[str, Booleans]:
    """Where each of the columns, or each input of the expressions, has no value."""
    missing = {}
    for need in needs:
        if not isinstance(need, Expression):
            missing[need] = columns.is_missing(columns.column(data, need))
            continue
        for part in (part for part in need.inputs if part.text not in missing):
            values = columns.column(data, part.column) if part.column else part.evaluate(data)
            missing[part.text] = columns.is_missing(values)
    return missing


def _compared(op: ast.cmpop, left: Any, right: Any) -> pd.Series:
    if isinstance(op, ast.In | ast.NotIn):
        return is_in(left, right) if isinstance(op, ast.In) else ~is_in(left, right)
    return compare(_COMPARISONS[type(op)], left, right)
