"""The text of expressions and formulas: quotation, and R's and Stata's ways to write things."""

import ast
import keyword
import re
from collections.abc import Callable, Collection, Hashable

from svygap.errors import SvygapError

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`"""
_DOTTED = r"(?<![\w.])[^\W\d]\w*(?:\.\w+)+"

Names = Collection[Hashable]
"""The columns of the data."""


def spelled(name: str) -> str:
    """A column as an expression names it."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


class Masked:
    """A text in which plain words stand for labels and unusual names, which may hold any sign."""

    def __init__(self, text: str, names: Names = ()) -> None:
        self._words: dict[str, str] = {}
        self._names = names
        self.text = re.sub(f"{QUOTED}|{_DOTTED}", self._mask, text)

    def _mask(self, match: re.Match[str]) -> str:
        piece = match[0]
        if piece[0] in "'\"":
            try:
                return "'" + self._word(repr(ast.literal_eval(piece))) + "'"
            except (SyntaxError, ValueError):
                return piece
        if piece[0] == "`":
            return self._word(piece)
        return self._word(f"`{piece}`") if piece in self._names else piece

    def _word(self, piece: str) -> str:
        return self._words.setdefault(piece, f"_masked_{len(self._words)}_")

    def restore(self, text: str) -> str:
        """Any text with the pieces in place of their words."""
        pieces = {word: piece for piece, word in self._words.items()}
        return re.sub(
            r"'(_masked_\d+_)'|(_masked_\d+_)", lambda m: pieces.get(m[1] or m[2], m[0]), text
        )


def sides(formula: object) -> tuple[str, str]:
    """What stands before and after a formula's tilde. One inside brackets means `not`."""
    text, depth = formula if isinstance(formula, str) else "", 0
    for match in re.finditer(rf"{QUOTED}|[()\[\]{{}}]|~(?!=)", text):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] == "~" and depth == 0 and text[: match.start()].strip():
            return text[: match.start()].strip(), text[match.end() :].strip()
    return text.strip(), ""


_WORD = r"(?<![\w.])"
_FUNCTIONS = {
    **dict.fromkeys(("ifelse", "if_else", "cond"), "where"),
    "is.na": "isna",
    "as.factor": "factor",
    "ceiling": "ceil",
    "ln": "log",
    "pmax": "maximum",
    "pmin": "minimum",
}
_CALL = r"[\w.]+(?:\([^()]*\))?"
_Rule = tuple[str, str | Callable[[re.Match[str]], str]]
_SIGNS: tuple[_Rule, ...] = (
    *((rf"{_WORD}{re.escape(theirs)}\(", f"{ours}(") for theirs, ours in _FUNCTIONS.items()),
    (r"\w+::(?=\w)|\w+\$(?=\w)", ""),
    (rf"{_WORD}as\.(?:numeric|integer)\((?=[^()]*[<>=%])", "I("),
    (
        rf"{_WORD}(?:missing|mi)\(([^()]*)\)",
        lambda m: ("({})" if "," in m[1] else "{}").format(
            " or ".join(f"isna({name.strip()})" for name in m[1].split(","))
        ),
    ),
    # These are false, not unknown, for a missing value.
    (rf"({_CALL})\s*%in%\s*(\d+):(\d+)", r"fillna(between(\1, \2, \3), False)"),
    (rf"({_CALL})\s*%in%\s*c\(([^()]*)\)", r"fillna(\1 in [\2], False)"),
    (rf"{_WORD}inlist\((\w+),\s*([^()]*)\)", r"fillna(\1 in [\2], False)"),
    (rf"{_WORD}inrange\(([^()]*)\)", r"fillna(between(\1), False)"),
    (rf"{_WORD}c\(([^()]*)\)", r"[\1]"),
    (r"Boundary\.knots", "boundary"),
    (r"(\w+)\s*(?:!=|~=|<)\s*\.(?![\w.])", r"notna(\1)"),
    (r"(\w+)\s*(?:==|>=)\s*\.(?![\w.])", r"isna(\1)"),
    (r"~=", "!="),
    (r"!(?!=)", "not "),
)
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NA": "nan", "Inf": "inf"}
_FACTOR_VARIABLES = (
    (rf"{_WORD}c\.(\w+)##c\.\1\b", r"(\1 + I(\1**2))"),
    (rf"{_WORD}c\.(\w+)#c\.\1\b", r"I(\1**2)"),
    (rf"{_WORD}([^\W\d]\w*)(?=#)|(?<=#)([^\W\d]\w*)\b(?![.(])", r"C(\1\2)"),
    (rf"{_WORD}i?b(\d+)\.([^\W\d]\w*)\b(?!\()", r"C(\2, contr.treatment(\1))"),
    (rf"{_WORD}i\.(\w+)\b(?!\()", r"C(\1)"),
    (rf"{_WORD}c\.(\w+)\b(?!\()", r"\1"),
    ("##", " * "),
    ("#", ":"),
)

ELSEWHERE = {
    "offset": "Give it as an argument, as in offset='log(years)'.",
    "strata": "baseline_by= gives each level its own baseline hazard.",
    "cluster": "The design's psu= names the clusters.",
    "interaction": "Write C(a)*C(b) for every combination of the levels of a and b.",
    "cbind": (
        "cbind(successes, failures) is the whole outcome of glm with family='binomial' only. "
        "Elsewhere give each trial a row, or take the count with family='poisson' and "
        "offset='log(n)'."
    ),
    **dict.fromkeys(("s", "rcs", "pspline"), "For a natural cubic spline, write ns(x, df=4)."),
}
"""R's functions whose work is done in another way here."""


def refuse_foreign_notation(text: str, names: Names, *, has_terms: bool = False) -> None:
    """Refuse what only R or Stata could read, and spell it out in our notation."""
    masked = Masked(text, names)
    rules = list(_SIGNS)
    if len(names) or "#" in masked.text:  # Otherwise a word such as NA or i.x might be a column.
        rules += [(rf"{_WORD}{a}\b", b) for a, b in _CONSTANTS.items() if a not in names]
        rules += _FACTOR_VARIABLES if has_terms else ()
    ours = masked.text
    for pattern, replacement in rules:
        ours = re.sub(pattern, replacement, ours)
    if re.search(rf"{_WORD}as\.(numeric|integer)\(", ours):
        raise SvygapError(
            f"In {text!r}, a number or a condition needs no as.numeric(). To score labels, as for "
            "a trend, write recode(x, {'low': 1, 'high': 2})."
        )
    if ours != masked.text:
        bands = " The bands of cut() start at their breaks, and the last is open."
        raise SvygapError(
            f'{text!r} is in the notation of R or Stata. Write "{masked.restore(ours)}".'
            + (bands if "cut(" in ours else "")
        )
