"""Formulas that cannot run code of their author's choosing.

formulaic gives each computed factor, such as `log(age)`, to `eval`. Here the same text is parsed
first, and refused unless it is made of columns, literals, operators and the functions below.
Outcomes, subsets and recodes need no such check, since `Expression` interprets them.
"""

import ast
import math
import re
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.utils.code import sanitize_variable_names

from svygap.cli import limits
from svygap.cli.options import RequestError
from svygap.errors import suggestion

_OF_ONE = ("log", "log2", "log10", "log1p", "exp", "sqrt")
# Each function with its number of arguments. NumPy would overwrite a further one with its answer.
ELEMENTWISE = {
    **dict.fromkeys((*_OF_ONE, "abs", "I"), 1),
    **{f"np.{name}": 1 for name in (*_OF_ONE, "abs", "floor", "ceil", "sin", "cos")},
    **dict.fromkeys(("minimum", "maximum", "np.minimum", "np.maximum"), 2),
    "np.where": 3,
}
# Each function that learns from the data, with the settings that may follow its column.
_SPLINE = ("df", "knots", "lower_bound", "upper_bound", "constraints")
FITTED = {
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": (
        *("df", "knots", "degree", "include_intercept"),
        *("lower_bound", "upper_bound", "extrapolation"),
    ),
    **dict.fromkeys(("cr", "cs", "cc"), _SPLINE),
}
CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")),
)
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.BitAnd, ast.BitOr),
    *(ast.UAdd, ast.USub, ast.Invert, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)


@dataclass(frozen=True)
class Factor:
    """What a safe factor of a formula reads, and how many columns it makes."""

    columns: tuple[str, ...]
    levels_of: str | None = None
    """The expression whose values become levels: always in `C()`, and else if they are text."""
    is_categorical: bool = False
    width: int = 1


def check_formula(text: str, *, lags: bool = False) -> None:
    """Refuse a formula that is malformed, too large or unsafe. Nothing is evaluated."""
    left, tilde, right = text.partition("~")
    if not (left.strip() and tilde and right.strip()):
        raise RequestError(f"A formula has the form 'outcome ~ x1 + x2'; got {text!r:.200}.")
    if len(text) > limits.FORMULA_CHARACTERS:
        raise RequestError(f"A formula may have {limits.FORMULA_CHARACTERS:,} characters at most.")
    # lag(x) is later put in backticks, which within others would turn the quotation inside out.
    if lags and any(re.search(r"\blag\s*\(", name) for name in text.split("`")[1::2]):
        raise RequestError(f"In {text!r:.200}, lag() must stand outside backticks.")
    try:
        _products(DefaultFormulaParser().get_ast(right.strip()))
        terms = formulaic.Formula(right.strip())
    except RequestError:
        raise
    except (FormulaicError, SyntaxError, ValueError, LookupError, RecursionError) as error:
        reason = str(error).split("\n")[0]
        raise RequestError(f"Cannot read the formula {text!r:.200}: {reason}") from None
    for term in terms:
        for factor in term.factors:
            read_factor(factor, lags=lags)


def read_factor(factor: Any, *, lags: bool = False) -> Factor:
    """One of formulaic's factors, if it is safe. `lags` admits `lag(column)`."""
    match factor.eval_method.value:
        case "literal":
            return Factor(())
        case "lookup":
            return Factor((factor.expr,), f"`{factor.expr}`")
    try:
        return _Code(factor.expr, lags).factor()
    except (SyntaxError, LookupError, RecursionError):
        raise RequestError(f"Cannot read the term {factor.expr!r:.200}.") from None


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


class _Code:
    """The Python text of one factor, read as formulaic reads it."""

    def __init__(self, text: str, lags: bool) -> None:
        self.text, self.lags = text, lags
        self.aliases: dict[str, str] = {}
        self.tree = ast.parse(sanitize_variable_names(text, {}, self.aliases), mode="eval").body
        self.columns: list[str] = []
        self.width = 1

    def factor(self) -> Factor:
        node = self.tree
        is_categorical = isinstance(node, ast.Call) and _called(node) == "C"
        if isinstance(node, ast.Call) and is_categorical:
            node = self._categorical(node)
        self._of_columns(node)
        self._check_text()
        while isinstance(node, ast.Call) and _called(node) == "I":
            node = node.args[0]
        has_levels = is_categorical or isinstance(node, ast.Name)
        levels_of = self._as_expression(node) if has_levels else None
        return Factor(tuple(self.columns), levels_of, is_categorical, self.width)

    def _as_expression(self, node: ast.expr) -> str:
        for name in ast.walk(node):
            if isinstance(name, ast.Name) and name.id in self.aliases:
                name.id = f"`{self.aliases[name.id]}`"
        return ast.unparse(node)

    def _refusal(self, reason: str) -> RequestError:
        return RequestError(f"The term {self.text!r:.200} is not allowed: {reason}")

    def _of_columns(self, node: ast.expr) -> None:
        if not self._quantity(node):
            raise self._refusal(f"{ast.unparse(node)} uses no column.")

    def _quantity(self, node: ast.expr) -> bool:
        """Check a number or a column of them, and say whether it is a column."""
        match node:
            case ast.Name(id=name) if not name.startswith("__"):
                self.columns.append(self.aliases.get(name, name))
                return True
            case ast.Constant(value=int() | float()):
                return False
            case ast.UnaryOp(op=op) if isinstance(op, _OPERATORS):
                return self._quantity(node.operand)
            case ast.BinOp(op=ast.Pow()):
                return self._power(node)
            case ast.BinOp(op=ast.BitXor()):
                raise self._refusal("write a power with **, as in I(age**2).")
            case ast.BinOp(op=op) if isinstance(op, _OPERATORS):
                return self._quantity(node.left) | self._quantity(node.right)
            case ast.Compare(ops=[op], comparators=[right]) if isinstance(op, _OPERATORS):
                sides = [side for side in (node.left, right) if not _is_text(side)]
                return sum(map(self._quantity, sides)) > 0
            case ast.Call():
                self._call(node)
                return True
        raise self._refusal(
            f"{ast.unparse(node):.80} is not a column, a number, arithmetic, a comparison or a "
            "listed function. Put an unusual name in `backticks`, or compute the term in a recode."
        )

    def _power(self, node: ast.BinOp) -> bool:
        if not self._quantity(node.left) | self._quantity(node.right):
            raise self._refusal("write a power of two numbers as one number.")
        exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
        if isinstance(exponent, ast.Constant) and self._literal(exponent) > limits.POWER:
            raise self._refusal(f"the highest power is {limits.POWER}.")
        return True

    def _call(self, node: ast.Call) -> None:
        name = _called(node)
        if name == "lag":
            if not self.lags or node.keywords or list(map(type, node.args)) != [ast.Name]:
                raise self._refusal("lag() takes one column, in a causal decomposition with waves.")
            self._of_columns(node.args[0])
        elif name in ELEMENTWISE:
            if node.keywords or len(node.args) != ELEMENTWISE[name]:
                raise self._refusal(f"{name}() takes {ELEMENTWISE[name]} unnamed argument(s).")
            if not sum(map(self._quantity, node.args)):
                raise self._refusal(f"{ast.unparse(node)} uses no column.")
        elif name in FITTED:
            self._fitted(name, self._settings(node, FITTED[name]))
            self._of_columns(node.args[0])
        elif name == "C" or name in CONTRASTS:
            raise self._refusal(
                "C() must be the whole of a factor, with a contrast as its second part."
            )
        else:
            known = ["C", *ELEMENTWISE, *FITTED]
            raise self._refusal(f"formulas do not offer {name:.80}(). {suggestion(name, known)}")

    def _settings(self, node: ast.Call, names: tuple[str, ...]) -> dict[str, ast.expr]:
        """The arguments that follow the first, by name."""
        named = {word.arg or "**": word.value for word in node.keywords}
        if not 0 < len(node.args) <= 1 + len(names) or not set(named) <= set(names):
            then = f", and then {', '.join(names)}" if names else ""
            raise self._refusal(f"{_called(node)}() takes a column{then}.")
        placed = dict(zip(names, node.args[1:], strict=False))
        if len({*placed, *named}) < len(placed) + len(node.keywords):
            raise self._refusal("an argument is given twice.")
        return placed | named

    def _fitted(self, name: str, settings: dict[str, ast.expr]) -> None:
        values = {key: self._literal(node) for key, node in settings.items()}
        knots = values.get("knots")
        sizes = {
            "df": (values.get("df") or 0, limits.SPLINE_COLUMNS),
            "degree": (values.get("degree", 3 if name == "bs" else 1), limits.POWER),
            "the number of knots": (
                len(knots) if isinstance(knots, list) else 0,
                limits.SPLINE_COLUMNS,
            ),
        }
        for what, (size, most) in sizes.items():
            if type(size) is not int or not 0 <= size <= most:
                raise self._refusal(f"{what} must be a whole number of at most {most}.")
        df, degree, inner = (size for size, _ in sizes.values())
        self.width = max(self.width, df or degree + inner)

    def _categorical(self, node: ast.Call) -> ast.expr:
        """Check the contrast and levels of C(), and give what it is taken of."""
        for key, value in self._settings(node, ("contrasts", "levels")).items():
            if key == "levels":
                self._literal(value)
                continue
            name = _called(value) if isinstance(value, ast.Call) else ast.unparse(value)
            if name not in CONTRASTS:
                raise self._refusal(f"{name:.80} is not a contrast. {suggestion(name, CONTRASTS)}")
            if isinstance(value, ast.Call):
                for argument in (*value.args, *(word.value for word in value.keywords)):
                    self._literal(argument)
        return node.args[0]

    def _literal(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str() | int() | float() | None):
                return node.value
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
                return -value
            case ast.List() | ast.Tuple() if len(node.elts) <= limits.FACTOR_LEVELS:
                return [self._literal(item) for item in node.elts]
        raise self._refusal(
            f"{ast.unparse(node):.80} must be a number, text in quotes or a short list."
        )

    def _check_text(self) -> None:
        # formulaic pastes the source of a fitted function between double quotes and evaluates it,
        # so text that needs a quotation mark or an escape could break out of its own quotes.
        nodes = list(ast.walk(self.tree))
        is_fitted = any(isinstance(node, ast.Call) and _called(node) in FITTED for node in nodes)
        forbidden = set('"\\`' + "'" * is_fitted)
        for text in (node.value for node in nodes if isinstance(node, ast.Constant)):
            if isinstance(text, str) and (forbidden & set(text) or not text.isprintable()):
                raise self._refusal("its text holds a quotation mark or an escape. Use a recode.")


def _called(node: ast.Call) -> str:
    return ast.unparse(node.func)


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)
