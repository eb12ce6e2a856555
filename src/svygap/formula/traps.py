"""What formulaic would read, without complaint, as something other than is meant."""

import ast
from collections.abc import Collection
from itertools import pairwise
from typing import Any, NoReturn

from formulaic.parser.algos.tokenize import tokenize

from svygap.errors import SvygapError, quoted
from svygap.formula.expression import Expression

_POWERS = ("**", "^")
_TESTS = ("isin", "between", "isna", "notna", "eq", "ne", "lt", "le", "gt", "ge")
_SUMMARIES = frozenset(
    {"mean", "average", "median", "std", "var", "min", "max", "sum", "quantile", "percentile"}
    | {"nanmean", "nanmedian", "nanstd", "mode", "rank", "cumsum", "transform", "len"}
)


def refuse_bare_arithmetic(text: str) -> None:
    """Outside a function, a power crosses terms and a minus removes one."""
    tokens = list(tokenize(text))
    for at, (before, token) in enumerate(pairwise(tokens)):
        if token.token in _POWERS and not _is_sum_of_terms(base := _operand(tokens[: at + 1])):
            written = "".join(part.token for part in base)
            raise SvygapError(
                f"In a formula a bare power crosses terms, so it does not raise {written} to a "
                f"power. For a square write I({written}**2)."
            )
        if before.token == "-" and token.kind.value == "value" and token.token not in ("0", "1"):
            raise SvygapError(
                f"In a formula a bare minus removes a term, so '- {token.token}' subtracts "
                f"nothing. Put arithmetic inside I(), as in I(x - {token.token})."
            )


def _operand(tokens: list[Any]) -> list[Any]:
    """The last token, or all those in the brackets that it closes."""
    depth = 0
    for start in reversed(range(len(tokens))):
        depth += (tokens[start].token == ")") - (tokens[start].token == "(")
        if depth == 0:
            return tokens[start:]
    return tokens


def _is_sum_of_terms(tokens: list[Any]) -> bool:
    operands = sum(token.kind.value in ("name", "python") for token in tokens)
    return operands > 1 and any(token.token == "+" for token in tokens)


def refuse_foreign_notation(factor: Expression) -> None:
    for node in ast.walk(factor.tree):
        match node:
            case ast.BinOp(op=ast.BitXor()):
                _refuse(factor, "^ is not a power here; write **")
            case ast.Call(func=ast.Name("lag")):
                _refuse(factor, "lag() is only for decompose_causal with time=")


def refuse_added_conditions(factor: Expression, booleans: Collection[str]) -> None:
    """In NumPy, True + True is True. `booleans` are the columns that are not made numbers."""

    def is_condition(node: ast.AST) -> bool:
        match node:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Invert()):
                return True
            case ast.BinOp(op=ast.Mult()):
                return is_condition(node.left) and is_condition(node.right)
        return _called(node) in _TESTS or factor.name_of(node) in booleans

    for node in ast.walk(factor.tree):
        match node:
            case ast.BinOp(left, ast.Add(), right) if is_condition(left) and is_condition(right):
                _refuse(factor, "conditions do not add up here; make the sum with design.assign()")


def refuse_summaries(factor: Expression) -> None:
    """For other rows than the fitted ones, `age - age.mean()` would be another variable."""
    for node in ast.walk(factor.tree):
        if (function := _called(node)) in _SUMMARIES:
            _refuse(
                factor,
                f"{function}() would be taken afresh over the rows to be predicted. Use center() "
                "or scale(), which keep their values, or write the number",
            )


def decimals(factor: Expression) -> list[float]:
    """The numbers with a decimal point that are written in a factor, with either sign."""
    constants = (node.value for node in ast.walk(factor.tree) if isinstance(node, ast.Constant))
    return [sign * value for value in constants if isinstance(value, float) for sign in (1, -1)]


def _called(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(name) | ast.Attribute(attr=name)):
            return name
    return None


def _refuse(factor: Expression, problem: str) -> NoReturn:
    raise SvygapError(f"In the term {quoted(factor.text)}, {problem}.")
