"""`Regressor`: one factor of a formula's term, such as `age`, `C(region)` or `bs(log(x), df=4)`."""

import ast
import builtins
import copy
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from svygap import columns
from svygap.errors import SvygapError, listing, quoted
from svygap.formula import learned
from svygap.formula.expression import Expression
from svygap.formula.functions import FUNCTIONS
from svygap.formula.learned import State
from svygap.formula.notation import Names
from svygap.formula.syntax import call_parts, name_of, operands, source
from svygap.formula.values import is_column

_PYTHON = {**TRANSFORMS, **vars(builtins)}
_OF_OTHER_ROWS = (
    *("rank", "argsort", "sort", "transform", "shift", "roll", "diff", "ffill", "bfill"),
    *("cumsum", "cumprod", "cummax", "cummin"),
)
_AWARE_OF_MISSING = (
    *("nan_to_num", "fmax", "fmin", "isfinite"),
    *("combine_first", "fillna", "where", "mask", "replace", "map"),
)
"""Other functions of pandas and NumPy may take a missing value for any other, as digitize does."""
_MOST_NUMERALS = 20
_MAY_RUN_PYTHON = ContextVar("may_run_python", default=True)


@contextmanager
def without_python() -> Iterator[None]:
    """Inside, a formula that goes beyond the language of expressions is refused as it is read."""
    token = _MAY_RUN_PYTHON.set(False)
    try:
        yield
    finally:
        _MAY_RUN_PYTHON.reset(token)


class Regressor(Expression):
    """An expression in which what the language lacks, such as `x.clip(0, 5)`, is run as Python."""

    def __init__(self, text: str, names: Names = ()) -> None:
        super().__init__(text, names)
        for node in self.nodes():
            may_run = _MAY_RUN_PYTHON.get()
            match node:
                case ast.BinOp(op=ast.BitXor()):
                    raise self._problem("^ is not a power here; write **")
                case ast.Call(func=ast.Name("lag")):
                    raise self._problem("lag() is only for decompose_causal with time=")
                case ast.Call(func=ast.Name(name)) if name in FUNCTIONS or name not in _PYTHON:
                    may_run = False
            if not (may_run or self.is_known(node)):
                raise self.refusal(node)

    @property
    def declared(self) -> "Regressor | None":
        """What the regressor makes a factor of, if it is a call such as `C(code)`."""
        match self.tree:
            case ast.Call(func=ast.Name("C" | "factor" | "relevel"), args=[values, *_]):
                return self.part(values).declared or self.part(values)
        return None

    @property
    def as_typed(self) -> str:
        """The regressor as a formula has to spell it."""
        is_term = self.column or isinstance(self.tree, ast.Call)
        return source(self.tree) if is_term else f"{{{self.text}}}"

    def coded(self, data: pd.DataFrame, state: State) -> Any:
        """The values as formulaic takes them: numbers, several columns of them, or a factor."""
        values = self._evaluated(data, state)
        if not is_column(values):
            if np.isscalar(values):
                raise self._problem("every row has the same value")
            return values
        if columns.kind(values) != "label":
            return columns.numbers(values, quoted(self.text))
        if self.text not in state and self.declared is None:
            _require_labels(values)
        own = state.setdefault(self.text, {}).setdefault("factor", {})
        return learned.categorical(values, _state=own)

    def require_rowwise(self) -> None:
        """For other rows than the fitted ones, `age.rank()` would be another variable."""
        for node in self.nodes():
            if isinstance(node, ast.Call) and (name := call_parts(node)[0]) in _OF_OTHER_ROWS:
                raise self._problem(
                    f"{name}() would be taken afresh over the rows to be predicted. Make it a "
                    "column with design.assign() first"
                )

    def _problem(self, problem: str) -> SvygapError:
        return SvygapError(f"In the term {quoted(self.text)}, {problem}.")

    def _is_column(self, name: str) -> bool:
        is_python = name.startswith("np.") or name in ("int", "float", "str", "bool", "object")
        return name in self._names or (super()._is_column(name) and not is_python)

    def _keeps_missing(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Call) and not self.is_known(node):
            return call_parts(node)[0] not in _AWARE_OF_MISSING
        return super()._keeps_missing(node)

    def _computed(self, node: ast.expr, data: pd.DataFrame, state: State) -> Any:
        if not self.is_known(node):
            return self._by_python(node, data, state)
        result = super()._computed(node, data, state)
        is_code = node is getattr(self.declared, "tree", None) and _is_whole(node)
        return result.astype(int) if is_code and result.dtype == float else result

    def _by_python(self, node: ast.expr, data: pd.DataFrame, state: State) -> Any:
        """The node's own step by `eval`. A summary such as `age.mean()` is kept for other rows."""
        if source(node) in state:
            return state[source(node)]
        step, given, lacking = copy.deepcopy(node), {}, np.zeros(len(data), dtype=bool)
        for operand in operands(step):
            if self._variables_in(operand):
                value = self._value(operand, data, state)
                given[operand] = _for_python(value, is_named=bool(name_of(operand)))
                is_rowwise = is_column(value) and len(value) == len(data)
                if is_rowwise and (self._keeps_missing(node) or given[operand].dtype == bool):
                    lacking |= columns.is_missing(value)
        names = {operand: f"_operand_{index}" for index, operand in enumerate(given)}

        class Substitute(ast.NodeTransformer):
            def visit(self, child: Any) -> Any:
                return ast.Name(names[child]) if child in names else self.generic_visit(child)

        known = _PYTHON | {names[operand]: value for operand, value in given.items()}
        try:
            result = eval(ast.unparse(Substitute().visit(step)), known)
        except Exception as error:
            raise self._problem(f"Python cannot evaluate {source(node)}: {error!r}") from None
        if not issubclass(type(result), pd.Series | np.ndarray | np.generic | int | float):
            return result
        if np.shape(result)[:1] != (len(data),):
            return state.setdefault(source(node), result)
        if np.ndim(result) > 1:
            return result
        result = pd.Series(result)
        return result.mask(lacking) if lacking.any() else result


def _for_python(value: Any, is_named: bool) -> Any:
    """Quantities as floats: powers of integers overflow, and booleans add as `or`."""
    if not isinstance(value, pd.Series) or columns.kind(value) == "label":
        return value
    if columns.kind(value) == "boolean" and not is_named:
        return value.fillna(False).astype(bool)
    return pd.Series(columns.numbers(value, quoted(value.name)), index=value.index)


def _is_whole(node: ast.expr) -> bool:
    """Whether it is made of conditions and integers, so that its levels are named 1, not 1.0."""
    match node:
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult(), right):
            return _is_whole(left) and _is_whole(right)
        case ast.Call(args=[_, if_true, if_false]) if call_parts(node)[0] == "where":
            return _is_whole(if_true) and _is_whole(if_false)
    is_integer = isinstance(node, ast.Constant) and isinstance(node.value, int)
    return is_integer or isinstance(node, ast.Compare | ast.BoolOp)


def _require_labels(values: pd.Series) -> None:
    """Refuse a column that would silently become a factor with a level for each number."""
    labels = columns.levels(values)[1]
    text = [label for label in labels if isinstance(label, str)]
    if len(text) == len(labels) <= _MOST_NUMERALS:
        return
    numeric = pd.to_numeric(pd.Series(text, dtype=object), errors="coerce").notna()
    dates = any(isinstance(label, pd.Timestamp | pd.Timedelta) for label in labels)
    are_numerals = numeric.sum() > _MOST_NUMERALS and numeric.mean() > 0.8
    if 0 < len(text) < len(labels) or dates or are_numerals:
        odd = [label for label, ok in zip(text, numeric, strict=True) if not ok] or labels
        raise SvygapError(
            f"{quoted(values.name)} looks like a quantity, but is stored as text or dates (it "
            f"holds {listing(odd, most=3)}), so it would get {len(labels):,} separate levels. "
            "Convert it to numbers; or, if they are codes, put it in C()."
        )
