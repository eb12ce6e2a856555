"""Expressions in words, from their trees and their columns' labels.

A title or a cell has the brief form, "Age ≥ 20", and a sentence the full one, "age 20 or more".
"""

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from svygap.formula.expression import Expression
from svygap.formula.syntax import call_parts, name_of, operands, source
from svygap.results.flow import UNCODED
from svygap.results.sentences import series, without_unit
from svygap.results.wording import Wording

# How tightly a phrase holds together. One that is looser than its place needs goes in brackets.
_CLAUSE, _OR, _AND, _COMPARISON, _SUM, _PRODUCT, _POWER, _WHOLE = range(8)

_SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "−",
    ast.Mult: "×",
    ast.Div: "/",
    ast.Mod: "modulo",
}
_POWERS = {2: "squared", 3: "cubed"}
# Here and in the table of functions, the brief form and then the full one.
_COMPARED: dict[type, tuple[str, str]] = {
    ast.Lt: ("< {}", "under {}"),
    ast.LtE: ("≤ {}", "{} or less"),
    ast.Gt: ("> {}", "over {}"),
    ast.GtE: ("≥ {}", "{} or more"),
    ast.Eq: ("= {}", "{}"),
    ast.NotEq: ("≠ {}", "other than {}"),
    ast.In: ("= {}", "{}"),
    ast.NotIn: ("other than {}", "other than {}"),
}
_FUNCTIONS = {
    **dict.fromkeys(("C", "factor", "cut", "pd.cut"), ("{}", "{} in categories")),
    **dict.fromkeys(("ns", "cr", "cs"), ("{} (natural spline)", "a natural cubic spline in {}")),
    **dict.fromkeys(("scale", "standardize"), ("{} (standardised)",) * 2),
    "center": ("{} (centred)",) * 2,
    "round": ("{} (rounded)",) * 2,
    "poly": ("{} (polynomial)", "a polynomial in {}"),
    "bs": ("{} (spline)", "a B-spline in {}"),
    "cc": ("{} (cyclic spline)", "a cyclic cubic spline in {}"),
    "log": ("", "the logarithm of {}"),
    "log2": ("", "the base-2 logarithm of {}"),
    "log10": ("", "the base-10 logarithm of {}"),
    "log1p": ("", "the logarithm of 1 plus {}"),
    "exp": ("", "the exponential of {}"),
    "sqrt": ("", "the square root of {}"),
    "abs": ("", "the absolute value of {}"),
}
_OPPOSITES = ((ast.Lt, ast.GtE), (ast.LtE, ast.Gt), (ast.Eq, ast.NotEq), (ast.In, ast.NotIn))
_OPPOSITE: dict[type, type] = {a: b for pair in _OPPOSITES for a, b in (pair, pair[::-1])}
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_IS_MISSING = {"isna": True, "isnull": True, "isnan": True, "notna": False, "notnull": False}
_LOSSLESS = ("float", "float64", "category", "str", "string", "object")
"""The types to which values can be converted without changing."""

_Phrase = tuple[str, int]


def phrase(node: ast.expr, labels: Mapping[str, str]) -> str:
    """Such as "Body mass index ≥ 30" for `BMXBMI >= 30`."""
    return _Reader(labels).at(node, _CLAUSE)


def factor_phrase(node: ast.expr, labels: Mapping[str, str]) -> str:
    """The phrase as one factor of a product."""
    return _Reader(labels).at(node, _POWER)


def in_words(
    value: Expression, wording: Wording, *, holds: bool = True, uncoded: Collection[str] = ()
) -> str:
    """Such as "the logarithm of income". `holds=False` gives those known to fail a condition.

    `uncoded` are the texts of the parts that lack values which the data have.
    """
    return _Reader(wording.running.variables, True, uncoded).at(value.tree, _CLAUSE, holds)


@dataclass(frozen=True)
class _Reader:
    labels: Mapping[str, str]
    in_full: bool = False
    uncoded: Collection[str] = ()

    @property
    def _brief(self) -> "_Reader":
        """For arithmetic, where "the logarithm of x + y" could be read in two ways."""
        return replace(self, in_full=False)

    def at(self, node: ast.expr, needed: int, holds: bool = True) -> str:
        text, tightness = self._read(node, holds)
        return text if tightness >= needed else f"({text})"

    def _read(self, node: ast.expr, holds: bool = True) -> _Phrase:
        """A condition or its opposite, or else a value."""
        match node := _plain(node):
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return self._read(operand, not holds)
            case ast.BoolOp(op, parts):
                word, own = (" and ", _AND) if isinstance(op, ast.And) == holds else (" or ", _OR)
                return word.join(self.at(part, _COMPARISON, holds) for part in parts), own
            case ast.Compare(ops=ops) if all(type(op) in _COMPARED for op in ops):
                return self._chain(node, holds)
            case ast.Call():
                match call_parts(node)[0], operands(node):
                    case name, [values] if name in _IS_MISSING:
                        return self._state(values, _IS_MISSING[name] == holds)
                    case "fillna", [values, ast.Constant(value=0 | 1 as fill)] if (
                        isinstance(fill, bool) or not holds or _is_condition(values)
                    ):
                        if bool(fill) != holds:
                            return self._read(values, holds)
                        return f"{self.at(values, _COMPARISON, holds)} or unknown", _OR
        return self._value(node) if holds else (f"not {self.at(node, _SUM)}", _COMPARISON)

    def _state(self, values: ast.expr, is_missing: bool) -> _Phrase:
        parts = (part for part in ast.walk(values) if isinstance(part, ast.expr))
        if not any((name_of(part) or source(part)) in self.uncoded for part in parts):
            return f"{self.at(values, _SUM)} {'missing' if is_missing else 'known'}", _COMPARISON
        name = self._brief.at(values, _SUM)
        return (f"{name} {UNCODED}", _OR) if is_missing else (f"{name} in its categories", _SUM)

    def _measured(self, value: ast.expr, *limits: ast.expr) -> list[str]:
        """A quantity and its limits, the last of which takes over the unit in a column's label."""
        words = [self.at(each, _SUM) for each in (value, *limits)]
        name, unit = without_unit(words[0])
        if unit and name_of(value) and all(map(_is_literal, limits)):
            unit = (
                re.sub(r"^([a-z]{3,}?)(?:(?<=ch)e)?s$", r"\1", unit) if words[-1] == "1" else unit
            )
            words[0], words[-1] = name, words[-1] + " " * (unit != "%") + unit
        return words

    def _chain(self, node: ast.Compare, holds: bool) -> _Phrase:
        sides, ops = [node.left, *node.comparators], [type(op) for op in node.ops]
        if len(ops) == 1:
            return self._compared(sides[0], ops[0], sides[1], holds)
        if len(ops) > 2 or not set(ops) <= {ast.Lt, ast.LtE}:
            links = zip(sides, node.ops, sides[1:], strict=False)
            each: list[ast.expr] = [ast.Compare(a, [op], [b]) for a, op, b in links]
            return self._read(ast.BoolOp(ast.And(), each), holds)
        value, low, high = self._measured(sides[1], sides[0], sides[2])
        if not holds:
            below = self._against(_OPPOSITE[_MIRRORED[ops[0]]], low)
            return f"{value} {below}, or {self._against(_OPPOSITE[ops[1]], high)}", _OR
        if self.in_full:
            start, end = "over " * (ops[0] is ast.Lt), "under " * (ops[1] is ast.Lt)
            return f"{value} {start}{low} to {end}{high}", _COMPARISON
        return f"{low} {self._against(ops[0], value)} {self._against(ops[1], high)}", _COMPARISON

    def _compared(self, left: ast.expr, op: type, right: ast.expr, holds: bool) -> _Phrase:
        if _is_literal(left) and op not in (ast.In, ast.NotIn):
            left, op, right = right, _MIRRORED.get(op, op), left
        op = op if holds else _OPPOSITE[op]
        if op in (ast.Eq, ast.NotEq) and isinstance(getattr(right, "value", None), bool):
            return self._read(left, ast.literal_eval(right) == (op is ast.Eq))
        if op in _MIRRORED:
            value, limit = self._measured(left, right)
            return f"{value} {self._against(op, limit)}", _COMPARISON
        among = getattr(right, "elts", [right])
        words = self._against(op, series((self.at(each, _SUM) for each in among), "or"))
        # "sex female" reads well, but "insured 1" does not.
        is_text = all(isinstance(getattr(each, "value", None), str) for each in among)
        joint = " equal to " if self.in_full and op in (ast.Eq, ast.In) and not is_text else " "
        return self.at(left, _SUM) + joint + words, _OR if among[1:] else _COMPARISON

    def _against(self, op: type, words: str) -> str:
        return _COMPARED[op][self.in_full].format(words)

    def _value(self, node: ast.expr) -> _Phrase:
        if name := name_of(node):
            return self.labels.get(name, name), _WHOLE
        at = self._brief.at
        match node:
            case ast.Constant(value=value):
                return "missing" if value is None else str(value), _WHOLE
            case ast.UnaryOp(op, operand):
                return "−" * isinstance(op, ast.USub) + at(operand, _WHOLE), _PRODUCT
            case ast.BinOp(left, ast.Pow(), right):
                power = _POWERS.get(getattr(right, "value", 0))
                power = power or f"to the power {at(right, _WHOLE)}"
                return f"{at(left, _WHOLE)} {power}", _POWER
            case ast.BinOp(left, ast.FloorDiv(), right):
                return f"floor({at(left, _PRODUCT)} / {at(right, _POWER)})", _WHOLE
            case ast.BinOp(left, op, right) if type(op) in _SIGNS:
                own = _SUM if isinstance(op, ast.Add | ast.Sub) else _PRODUCT
                return f"{at(left, own)} {_SIGNS[type(op)]} {at(right, own + 1)}", own
            case ast.Call():
                return self._call(node)
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return ", ".join(at(item, _OR) for item in items), _CLAUSE
        return ast.unparse(node), _CLAUSE

    def _call(self, node: ast.Call) -> _Phrase:
        (name, arguments), at = call_parts(node), self._brief.at
        form = _FUNCTIONS.get(name, ("", ""))[self.in_full]
        match name, operands(node):
            case _, [values, *_] if form == "{}":
                return self._read(values)
            case _, [values, *_] if form:
                return form.format(at(values, _POWER)) + self._size(node), _WHOLE
            case "fillna", [values, fill]:
                return f"{at(values, _POWER)} ({at(fill, _SUM)} if missing)", _WHOLE
            case "where", [test, yes, no] if len(node.args) == 3:
                return f"{at(yes, _SUM)} if {at(test, _OR)}, otherwise {at(no, _SUM)}", _CLAUSE
            case "recode" | "map" | "replace", [values, _]:
                return f"{at(values, _POWER)} (recoded)", _WHOLE
            case "astype", [values, kind, *_]:
                kept = "an integer" if "int" in _type(kind) else f"type {_type(kind)}"
                return f"{at(values, _POWER)} (as {kept})", _WHOLE
            case "cbind", [successes, failures]:
                return f"the counts {at(successes, _SUM)} against {at(failures, _SUM)}", _CLAUSE
            case "Surv", [*entry, exit_, event] if self.in_full:
                roles = zip(("event", "time", "entry"), (event, exit_, *entry), strict=False)
                said = "; ".join(f"{role}: {self.at(each, _CLAUSE)}" for role, each in roles)
                return f"the time to the event ({said})", _WHOLE
            case "Surv", [*entry, exit_, event]:
                start = "".join(f", entering at {at(each, _SUM)}" for each in entry)
                return f"{at(event, _COMPARISON)} over {at(exit_, _SUM)}{start}", _CLAUSE
        options = (f"{word.arg} {at(word.value, _OR)}" for word in node.keywords)
        return f"{name}({', '.join([*(at(each, _OR) for each in arguments), *options])})", _WHOLE

    def _size(self, node: ast.Call) -> str:
        """The degrees of freedom, knots or degree of a spline or a polynomial."""
        name, arguments = call_parts(node)
        if not self.in_full or name not in ("poly", "bs", "ns", "cr", "cs", "cc"):
            return ""
        order = ("degree",) if name == "poly" else ("df", "knots", "degree")
        given = dict(zip(order, arguments[1:], strict=False))
        given |= {word.arg or "": word.value for word in node.keywords}
        words = {"df": "{} degrees of freedom", "knots": "knots at {}", "degree": "degree {}"}
        sizes = [
            words[key].format(series(self.at(n, _SUM) for n in getattr(value, "elts", [value])))
            for key, value in given.items()
            if key in words
        ]
        return f" ({'; '.join(sizes)})" if sizes else ""


def _plain(node: ast.expr) -> ast.expr:
    """What a call stands for, if it is another way to write a comparison or its own argument."""
    if not isinstance(node, ast.Call):
        return node
    match call_parts(node)[0], operands(node):
        case "I" | "relevel" | "ordered", [values, *_]:
            return _plain(values)
        case "astype", [values, kind, *_] if _is_condition(values) or _type(kind) in _LOSSLESS:
            return _plain(values)
        case "isin", [values, among]:
            return ast.Compare(values, [ast.In()], [among])
        case "between", [values, low, high] if not node.keywords:
            return ast.Compare(low, [ast.LtE(), ast.LtE()], [values, high])
        case "recode" | "map", [values, ast.Dict(keys, items)]:
            # New numbers may reverse what a label says, so only new names leave it as it is.
            new = [getattr(each, "value", None) for each in items]
            if all(isinstance(each, str) for each in new):
                return _plain(values)
            if set(new) == {0, 1}:
                ones = [old for old, value in zip(keys, new, strict=True) if old and value]
                return ast.Compare(values, [ast.In()], [ast.List(ones)])
    return node


def _type(node: ast.expr) -> str:
    """Such as "int64", for `np.int64` or "Int64"."""
    return ast.unparse(node).strip("'").rpartition(".")[2].lower()


def _is_condition(node: ast.expr) -> bool:
    return isinstance(_plain(node), ast.Compare | ast.BoolOp)


def _is_literal(node: ast.expr) -> bool:
    return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)
