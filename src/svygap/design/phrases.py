"""Conditions, their opposites and models for running text: "age 20 or more" for `age >= 20`.

`formula/phrases.py` has the shorter forms that head a row of a table.
"""

import ast
from dataclasses import dataclass

from svygap.formula.expression import Expression
from svygap.formula.model import INTERCEPT, Formula
from svygap.formula.phrases import factor_phrase, phrase
from svygap.formula.syntax import call_parts, source
from svygap.results.sentences import series
from svygap.results.wording import Wording

_COMPARED: dict[type, str] = {
    ast.Lt: "under {}",
    ast.LtE: "{} or less",
    ast.Gt: "over {}",
    ast.GtE: "{} or more",
    ast.Eq: "{}",
    ast.NotEq: "other than {}",
    ast.In: "{}",
    ast.NotIn: "other than {}",
}
_OPPOSITES = ((ast.Lt, ast.GtE), (ast.LtE, ast.Gt), (ast.Eq, ast.NotEq), (ast.In, ast.NotIn))
_OPPOSITE: dict[type, type] = {a: b for pair in _OPPOSITES for a, b in (pair, pair[::-1])}
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_IS_MISSING = {"isna": True, "isnull": True, "isnan": True, "notna": False, "notnull": False}
_FUNCTIONS = {
    **dict.fromkeys(("C", "factor", "cut", "pd.cut"), "{} in categories"),
    **dict.fromkeys(("ns", "cr", "cs"), "a natural cubic spline in {}"),
    "log": "the logarithm of {}",
    "log2": "the base-2 logarithm of {}",
    "log10": "the base-10 logarithm of {}",
    "log1p": "the logarithm of 1 plus {}",
    "exp": "the exponential of {}",
    "sqrt": "the square root of {}",
    "abs": "the absolute value of {}",
    "poly": "a polynomial in {}",
    "bs": "a B-spline in {}",
    "cc": "a cyclic cubic spline in {}",
}


def condition_in_words(condition: Expression, wording: Wording, *, holds: bool = True) -> str:
    """Those who meet the condition, or with `holds=False` those who are known not to."""
    return _Reader(wording.running).condition(condition.tree, holds)


def compares_codes(condition: Expression) -> bool:
    """Whether it asks for particular numbers, which may well be codes."""
    for node in condition.nodes():
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [right]):
                sides = [left, right]
            case ast.Call() if call_parts(node)[0] == "isin":
                sides = call_parts(node)[1]
            case _:
                continue
        values = (
            getattr(n, "value", None) for side in sides for n in getattr(side, "elts", [side])
        )
        if any(type(value) in (int, float) for value in values):
            return True
    return False


def in_words(value: Expression, wording: Wording) -> str:
    """Such as "the logarithm of income"."""
    return _Reader(wording.running).value(value.tree)


def _terms(formula: Formula, wording: Wording) -> str:
    """Such as "age, age squared and the interaction of sex with smoking"."""
    terms = ([in_words(r, wording) for r in term] for term in formula.terms.values())
    said = [
        f"the interaction of {t[0]} with {series(t[1:])}" if t[1:] else t[0] for t in terms if t
    ]
    origin = ", without an intercept" * (INTERCEPT not in formula.terms)
    return (series(said) or "an intercept alone") + origin


def regression_in_words(kind: str, formula: Formula, wording: Wording) -> str:
    """Such as "a logistic regression of obesity on age and sex"."""
    return f"{kind} of {in_words(formula.outcome, wording)} on {_terms(formula, wording)}"


@dataclass(frozen=True)
class _Reader:
    wording: Wording

    def condition(self, node: ast.expr, holds: bool = True) -> str:
        match node:
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return self.condition(operand, not holds)
            case ast.BoolOp(op, values):
                joint = "and" if isinstance(op, ast.And) == holds else "or"
                parts = (self.condition(value, holds) for value in values)
                return f" {joint} ".join(self.bracketed(part, joint) for part in parts)
            case ast.Compare(ops=ops) if any(type(op) not in _COMPARED for op in ops):
                return "not " * (not holds) + source(node)
            case ast.Compare(left, [op], [right]):
                if _is_literal(left):
                    return self.compared(right, _MIRRORED.get(type(op), type(op)), left, holds)
                return self.compared(left, type(op), right, holds)
            case ast.Compare(low, [ast.Lt() | ast.LtE() as a, ast.Lt() | ast.LtE() as b], [x, up]):
                if holds:
                    start, end = "over " * isinstance(a, ast.Lt), "under " * isinstance(b, ast.Lt)
                    return f"{self.value(x)} {start}{self.value(low)} to {end}{self.value(up)}"
                above = _COMPARED[_OPPOSITE[type(b)]].format(self.value(up))
                return f"{self.compared(x, _MIRRORED[type(a)], low, False)}, or {above}"
            case ast.Compare(left, ops, rights):
                pairs = zip([left, *rights], ops, rights, strict=False)
                each: list[ast.expr] = [ast.Compare(a, [op], [b]) for a, op, b in pairs]
                return self.condition(ast.BoolOp(ast.And(), each), holds)
            case ast.Call(keywords=[]):
                match call_parts(node):
                    case name, [x] if name in _IS_MISSING:
                        state = "missing" if _IS_MISSING[name] == holds else "known"
                        return f"{self.value(x)} {state}"
                    case "isin", [x, among]:
                        return self.compared(x, ast.In, among, holds)
                    case "between", [x, low, up]:
                        return self.condition(ast.Compare(low, [ast.LtE()] * 2, [x, up]), holds)
                    case "fillna", [x, ast.Constant(value=0 | 1 as filled)]:
                        words = self.condition(x, holds)
                        return f"{words} or unknown" if bool(filled) == holds else words
        return "not " * (not holds) + self.value(node)

    def compared(self, left: ast.expr, op: type, right: ast.expr, holds: bool) -> str:
        op = op if holds else _OPPOSITE[op]
        if op in (ast.Eq, ast.NotEq) and isinstance(getattr(right, "value", None), bool):
            return self.condition(left, ast.literal_eval(right) == (op is ast.Eq))
        words = _COMPARED[op].format(self.value(right))
        # "sex female" reads well, but "insured 1" does not.
        is_bare = op in (ast.Eq, ast.In) and not _is_text(right)
        return f"{self.value(left)} {'equal to ' * is_bare}{words}"

    def value(self, node: ast.expr) -> str:
        match node:
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return series(map(self.value, items), "or")
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not() | ast.Invert()):
                return self.condition(node)
            case ast.Call():
                match call_parts(node):
                    case "I", [x]:
                        return self.value(x)
                    case "Surv", [*entry, exit_, event]:
                        start = "".join(f"; entry: {self.value(each)}" for each in entry)
                        roles = f"event: {self.value(event)}; time: {self.value(exit_)}{start}"
                        return f"the time to the event ({roles})"
                    case name, [x, *more] if name in _FUNCTIONS:
                        of = factor_phrase(x, self.wording.variables)
                        return _FUNCTIONS[name].format(of) + self.size(node, more)
        return phrase(node, self.wording.variables)

    def size(self, node: ast.Call, more: list[ast.expr]) -> str:
        """The degrees of freedom, knots or degree of a spline or a polynomial."""
        name = call_parts(node)[0]
        if name not in ("poly", "bs", "ns", "cr", "cs", "cc"):
            return ""
        order = ("degree",) if name == "poly" else ("df", "knots", "degree")
        given = dict(zip(order, more, strict=False)) | {k.arg or "": k.value for k in node.keywords}
        words = {"df": "{} degrees of freedom", "knots": "knots at {}", "degree": "degree {}"}
        sizes = [
            words[key].format(series(map(self.value, getattr(value, "elts", [value]))))
            for key, value in given.items()
            if key in words
        ]
        return f" ({'; '.join(sizes)})" if sizes else ""

    @staticmethod
    def bracketed(part: str, joint: str) -> str:
        """A part that would be misread beside its neighbours."""
        other = "or" if joint == "and" else "and"
        plain = part.replace(" or more", "").replace(" or less", "")
        return f"({part})" if f" {other} " in plain else part


def _is_literal(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)


def _is_text(node: ast.expr) -> bool:
    return all(isinstance(getattr(n, "value", None), str) for n in getattr(node, "elts", [node]))
