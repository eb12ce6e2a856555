"""What formulaic would read, without complaint, as something other than is meant."""

from itertools import pairwise
from typing import Any

from formulaic.parser.algos.tokenize import tokenize

from svygap.errors import SvygapError
from svygap.formula.notation import Masked

_POWERS = ("**", "^")


def refuse_bare_arithmetic(masked: Masked) -> None:
    """Outside a function, a power crosses terms and a minus removes one."""
    tokens = list(tokenize(f"1 + {masked.text}" if masked.text[0] == "." else masked.text))
    for at, (before, token) in enumerate(pairwise(tokens)):
        if token.token in _POWERS and not _is_sum_of_terms(base := _operand(tokens[: at + 1])):
            written = masked.restore("".join(part.token for part in base))
            raise SvygapError(
                f"In a formula a bare power crosses terms, so it does not raise {written} to a "
                f"power. For a square write I({written}**2)."
            )
        if token.token in (":", "*") and [before.token] == [
            t.token for t in tokens[at + 2 : at + 3]
        ]:
            written = masked.restore(before.token)
            raise SvygapError(
                f"A term crossed with itself is that term alone, and no square. For a square "
                f"write I({written}**2)."
            )
        if token.token == ".":
            raise SvygapError("A dot does not stand for the other columns here. List the terms.")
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
