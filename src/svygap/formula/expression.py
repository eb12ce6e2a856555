"""Expressions over columns, for subsets, recodes and outcomes.

They are read by this small interpreter and never by `eval`, so they cannot run other code. A
comparison with a missing value is itself missing, as in R and SQL: `smoking != 'never'` does not
take in people whose smoking is unknown.
"""

import ast
import functools
import operator
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans
from svygap.errors import SvygapError, suggestion
from svygap.formula.functions import FUNCTIONS, as_condition, as_number, compare, is_in

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CONSTANTS = {"inf": np.inf, "nan": np.nan, "np.inf": np.inf, "np.nan": np.nan}
_PAST_MISSING = ("where", "fillna", "isna", "notna", "isnull", "notnull")
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`|&&?|\|\|?|\n""")
_REWRITTEN = {"&": " and ", "|": " or ", "\n": " "}


class Expression:
    """Columns, literals, operators and the functions in `FUNCTIONS`.

    As in `DataFrame.query`, `&`, `|` and `~` mean and, or and not, and a name with spaces goes in
    backticks.
    """

    def __init__(self, text: str, names: Collection[Any] = ()) -> None:
        """`names` are the data's columns; the whole text may be one of them, whatever it holds."""
        self.text = text
        self._names = names
        self._quoted: dict[str, str] = {}
        if not isinstance(text, str):
            raise SvygapError(f"Expected a column name or an expression; got {text!r}.")
        if text in names:
            self.tree: ast.expr = ast.Name(text)
            return
        try:
            self.tree = ast.parse(_TOKEN.sub(self._rewrite, text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise SvygapError(
                f"Cannot read the expression {text!r}. Compare with ==, put text in quotes and "
                "column names with spaces in `backticks`, and write other values out in full."
            ) from None

    def _rewrite(self, match: re.Match[str]) -> str:
        token = match.group()
        if token.startswith("`"):
            alias = f"_quoted_{len(self._quoted)}"
            self._quoted[alias] = token[1:-1]
            return f" {alias} "
        return _REWRITTEN.get(token[0], token)

    def name_of(self, node: ast.AST) -> str | None:
        """The name that a node spells, dots included, as in `age.grp` or `np.log`."""
        if isinstance(node, ast.Name):
            return self._quoted.get(node.id, node.id)
        if isinstance(node, ast.Attribute) and (owner := self.name_of(node.value)):
            return f"{owner}.{node.attr}"
        return None

    @property
    def variables(self) -> list[str]:
        """The names that stand for columns, whether or not the data have them."""
        return list(dict.fromkeys(self._variables_in(self.tree)))

    def _variables_in(self, node: ast.AST) -> list[str]:
        if name := self.name_of(node):
            return [] if name in _CONSTANTS and name not in self._names else [name]
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            children = [*self._call_parts(node)[1], *node.keywords]
        return [name for child in children for name in self._variables_in(child)]

    def _call_parts(self, node: ast.Call) -> tuple[str, list[ast.expr]]:
        """The function's name and arguments; `np.log(x)` and `x.log()` both mean `log(x)`."""
        function = node.func
        if not isinstance(function, ast.Attribute):
            return self.name_of(function) or ast.unparse(function), node.args
        from_module = self.name_of(function.value) in ("np", "numpy", "pd", "contr")
        return function.attr, node.args if from_module else [function.value, *node.args]

    def evaluate(self, data: pd.DataFrame) -> pd.Series:
        """The value in each row of `data`."""
        if not self.variables:
            raise SvygapError(f"The expression {self.text!r} uses no column of the data.")
        try:
            with np.errstate(all="ignore"):
                result = self._value(self.tree, data)
        except SvygapError:
            raise
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise SvygapError(f"Cannot evaluate {self.text!r}: {error}") from None
        if not isinstance(result, pd.Series):
            raise SvygapError(f"The expression {self.text!r} must give one value for each row.")
        return result.set_axis(data.index).rename(self.text)

    def known_despite_missing(self, data: pd.DataFrame) -> Iterator[tuple[list[str], Booleans]]:
        """For each part that can have a value without all its columns: those, and where it has one.

        A part that only a formula can evaluate, such as `C(...)`, is searched for such parts.
        """
        parts = [self.tree]
        for part in parts:
            if not any(map(self._looks_past_missing, ast.walk(part))):
                continue
            try:
                with np.errstate(all="ignore"):
                    known = ~columns.is_missing(pd.Series(self._value(part, data)))
            except (TypeError, ValueError, OverflowError):
                parts += self._call_parts(part)[1] if isinstance(part, ast.Call) else []
            else:
                yield self._variables_in(part), known

    def _looks_past_missing(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Call):
            return self._call_parts(node)[0] in _PAST_MISSING
        return isinstance(node, ast.BoolOp)

    def _value(self, node: ast.expr, data: pd.DataFrame) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, data)

        if name := self.name_of(node):
            if name in _CONSTANTS and name not in data.columns:
                return _CONSTANTS[name]
            return columns.column(data, name).reset_index(drop=True)
        match node:
            case ast.Constant(value=str() | int() | float() | None):
                return node.value
            case ast.List() | ast.Tuple() | ast.Set():
                return [value(item) for item in node.elts]
            case ast.Dict(keys=keys) if None not in keys:
                return {value(k): value(v) for k, v in zip(keys, node.values, strict=True) if k}
            case ast.BoolOp(op=op):
                join = operator.and_ if isinstance(op, ast.And) else operator.or_
                return functools.reduce(join, (as_condition(value(v)) for v in node.values))
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ~as_condition(value(node.operand))
            case ast.UnaryOp(op=op):
                return as_number(value(node.operand)) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                left, right = as_number(value(node.left)), as_number(value(node.right))
                return _ARITHMETIC[type(op)](left, right)
            case ast.Compare(ops=ops) if not any(isinstance(o, ast.Is | ast.IsNot) for o in ops):
                sides = [value(side) for side in (node.left, *node.comparators)]
                return functools.reduce(operator.and_, map(_compared, ops, sides, sides[1:]))
            case ast.Call():
                function, arguments = self._call_parts(node)
                if function not in FUNCTIONS:
                    raise SvygapError(
                        f"{self.text!r} calls {function}(), which expressions do not offer. "
                        f"{suggestion(function, FUNCTIONS)}"
                    )
                options = {str(word.arg): value(word.value) for word in node.keywords}
                return FUNCTIONS[function](*map(value, arguments), **options)
        raise SvygapError(
            f"{ast.unparse(node)!r} is not allowed in an expression. Use columns, numbers, text "
            "in quotes, arithmetic (** for a power), comparisons, and, or, not, and functions."
        )


def _compared(op: ast.cmpop, left: Any, right: Any) -> pd.Series:
    if isinstance(op, ast.In | ast.NotIn):
        return is_in(left, right) if isinstance(op, ast.In) else ~is_in(left, right)
    return compare(_COMPARISONS[type(op)], left, right)
