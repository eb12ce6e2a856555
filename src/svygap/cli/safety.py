"""Formulas that cannot run code of their author's choosing, and whose size is within limits.

In Python, what the language of expressions lacks is handed to `eval`. Here it is refused.
"""

import ast
import math
from contextlib import suppress
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from svygap.decompose.causal.equations import with_lags_as_columns
from svygap.errors import SvygapError
from svygap.formula.model import read_terms
from svygap.formula.notation import Masked, refuse_foreign_notation, sides
from svygap.formula.regressor import Regressor, without_python
from svygap.formula.syntax import call_parts, source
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
            _products(DefaultFormulaParser().get_ast(Masked(right).text))
        with without_python():
            terms, _ = read_terms(right, (), text)
        for regressor in (regressor for term in terms.values() for regressor in term):
            checked_width(regressor)
    except SvygapError as error:
        raise RequestError(str(error)) from None


def checked_width(regressor: Regressor) -> int:
    """The number of columns that a regressor makes, unless it is a factor."""
    width = 1
    if not regressor.variables:
        raise _refusal(regressor, "it uses no column.")
    for node in regressor.nodes():
        match node:
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(int(power) | float(power))):
                if power > limits.POWER:
                    raise _refusal(regressor, f"the highest power is {limits.POWER}.")
            case ast.Call() if call_parts(node)[0] == "C" and node is not regressor.tree:
                raise _refusal(regressor, "C() must be the whole of a factor.")
            case ast.Call() if (function := regressor.function_at(node)) and function.sizes:
                width = max(width, _basis_width(regressor, node, function.sizes))
    return width


def _basis_width(regressor: Regressor, call: ast.Call, names: tuple[str, ...]) -> int:
    function, arguments = call_parts(call)
    given = [*zip(names, arguments[1:], strict=False), *((w.arg, w.value) for w in call.keywords)]
    sizes = {"df": 0, "degree": 3 if function == "bs" else 1, "knots": 0}
    for name, node in given:
        if name not in names or source(node) == "None":
            continue
        most = limits.POWER if name == "degree" else limits.SPLINE_COLUMNS
        match node:
            case ast.List(elts=knots) | ast.Tuple(elts=knots) if name == "knots":
                sizes[name] = len(knots)
            case ast.Constant(int(size)) if name != "knots":
                sizes[name] = size
            case _:
                sizes[name] = most + 1
        if sizes[name] > most:
            what = "a list of" if name == "knots" else "a whole number of"
            raise _refusal(regressor, f"{name} must be {what} at most {most}, written out.")
    return sizes["df"] or sizes["degree"] + sizes["knots"]


def _refusal(regressor: Regressor, reason: str) -> SvygapError:
    return SvygapError(f"The term {regressor.text!r:.200} is not allowed: {reason}")


def _products(node: Any) -> int:
    """A bound on the terms of a formula, found without multiplying them out."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_products(part) for part in node.args]
    if symbol in ("~", "|", "."):
        raise RequestError(f"A formula's right side cannot hold {symbol!r}. List its terms with +.")
    size = sum(sizes)
    if symbol in ("**", "^"):
        power = str(node.args[1])
        if not (power.isdecimal() and 1 <= int(power) <= limits.POWER):
            raise RequestError(f"The order of interactions must be 1 to {limits.POWER}: {power}.")
        size = sizes[0] ** int(power)
    elif symbol in ("*", ":"):
        size = math.prod(sizes) + (size if symbol == "*" else 0)
    if size > limits.FORMULA_PRODUCTS:
        raise RequestError(
            f"The formula multiplies out to over {limits.FORMULA_PRODUCTS:,} terms. Name the "
            "interactions that you need."
        )
    return size
