"""Formulas that cannot run code of their author's choosing.

In Python, what the language of expressions lacks is handed to `eval`. Here it is refused.
"""

import ast
from contextlib import suppress
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from svygap.decompose.causal.equations import with_lags_as_columns
from svygap.errors import SvygapError
from svygap.formula.model import read_terms
from svygap.formula.notation import Masked, refuse_foreign_notation, sides
from svygap.formula.regressor import Regressor, without_python
from svygap.formula.syntax import call_parts
from svygap.registry import limits
from svygap.registry.options import RequestError


def check_formula(text: str, *, lags: bool = False) -> None:
    """Refuse a formula that is malformed, too large or unsafe. Nothing is evaluated."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise RequestError(f"A formula may have {limits.FORMULA_CHARACTERS:,} characters at most.")
    try:
        text = with_lags_as_columns(text)[0] if lags else text
        left, right = sides(text)
        if not (left and right):
            raise RequestError(f"A formula has the form 'outcome ~ x1 + x2'; got {text!r:.200}.")
        refuse_foreign_notation(right, (), has_terms=True)
        # read_terms says what is wrong with a text that cannot be parsed.
        with suppress(FormulaicError, SyntaxError, LookupError, RecursionError):
            _check_operators(DefaultFormulaParser().get_ast(Masked(right).text))
        with without_python():
            terms, _ = read_terms(right, (), text)
        for regressor in (regressor for term in terms.values() for regressor in term):
            _check_regressor(regressor)
    except SvygapError as error:
        raise RequestError(str(error)) from None


def _check_operators(node: Any) -> None:
    if hasattr(node, "operator"):
        if (symbol := node.operator.symbol) in ("~", "|", "."):
            raise RequestError(
                f"A formula's right side cannot hold {symbol!r}. List its terms with +."
            )
        for part in node.args:
            _check_operators(part)


def _check_regressor(regressor: Regressor) -> None:
    if not regressor.variables:
        raise _refusal(regressor, "it uses no column.")
    for node in regressor.nodes():
        match node:
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(int(power) | float(power))):
                if power > limits.POWER:
                    raise _refusal(regressor, f"the highest power is {limits.POWER}.")
            case ast.Call() if call_parts(node)[0] == "C" and node is not regressor.tree:
                raise _refusal(regressor, "C() must be the whole of a factor.")


def _refusal(regressor: Regressor, reason: str) -> SvygapError:
    return SvygapError(f"The term {regressor.text!r:.200} is not allowed: {reason}")
