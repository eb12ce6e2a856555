"""Expressions in the few words of a title or a cell, from their trees and their columns' labels."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

from svygap.formula.syntax import call_parts, name_of, operands
from svygap.results.sentences import series

# How tightly a phrase holds together. One that is looser than its place needs goes in brackets.
_CLAUSE, _OR, _AND, _COMPARISON, _SUM, _PRODUCT, _POWER, _WHOLE = range(8)

_SIGNS: dict[type, str] = {
    **{ast.Eq: "=", ast.NotEq: "≠", ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥"},
    **{ast.Add: "+", ast.Sub: "−", ast.Mult: "×", ast.Div: "/", ast.Mod: "modulo"},
}
_POWERS = {2: "squared", 3: "cubed"}
_UNCHANGED = ("I", "C", "factor", "relevel", "ordered", "astype", "cut", "pd.cut")
_QUALIFIED = {
    "center": "centred",
    **dict.fromkeys(("scale", "standardize"), "standardised"),
    "round": "rounded",
    "poly": "polynomial",
    "bs": "spline",
    **dict.fromkeys(("ns", "cr", "cs"), "natural spline"),
    "cc": "cyclic spline",
}

_Phrase = tuple[str, int]


def phrase(node: ast.expr, labels: Mapping[str, str]) -> str:
    """Such as "Body mass index ≥ 30" for `BMXBMI >= 30`."""
    return _Reader(labels).at(node, _CLAUSE)


def factor_phrase(node: ast.expr, labels: Mapping[str, str]) -> str:
    """The phrase as one factor of a product."""
    return _Reader(labels).at(node, _POWER)


@dataclass(frozen=True)
class _Reader:
    labels: Mapping[str, str]

    def at(self, node: ast.expr, needed: int) -> str:
        text, tightness = self._read(node)
        return text if tightness >= needed else f"({text})"

    def _read(self, node: ast.expr) -> _Phrase:
        if name := name_of(node):
            return self.labels.get(name, name), _WHOLE
        match node:
            case ast.Constant(value=value):
                return "missing" if value is None else str(value), _WHOLE
            case ast.BoolOp(op, values):
                word, own = (" and ", _AND) if isinstance(op, ast.And) else (" or ", _OR)
                return word.join(self.at(value, _COMPARISON) for value in values), own
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return f"not {self.at(operand, _SUM)}", _COMPARISON
            case ast.UnaryOp(op, operand):
                return "−" * isinstance(op, ast.USub) + self.at(operand, _WHOLE), _PRODUCT
            case ast.BinOp(left, ast.Pow(), right):
                power = _POWERS.get(getattr(right, "value", 0))
                power = power or f"to the power {self.at(right, _WHOLE)}"
                return f"{self.at(left, _WHOLE)} {power}", _POWER
            case ast.BinOp(left, ast.FloorDiv(), right):
                return f"floor({self.at(left, _PRODUCT)} / {self.at(right, _POWER)})", _WHOLE
            case ast.BinOp(left, op, right) if type(op) in _SIGNS:
                own = _SUM if isinstance(op, ast.Add | ast.Sub) else _PRODUCT
                return f"{self.at(left, own)} {_SIGNS[type(op)]} {self.at(right, own + 1)}", own
            case ast.Compare(left, [ast.In() | ast.NotIn() as op], [among]):
                return self._among(left, operands(among) or [among], isinstance(op, ast.In))
            case ast.Compare(left, ops, others) if all(type(op) in _SIGNS for op in ops):
                pairs = zip(ops, others, strict=True)
                rest = "".join(f" {_SIGNS[type(op)]} {self.at(side, _SUM)}" for op, side in pairs)
                return self.at(left, _SUM) + rest, _COMPARISON
            case ast.Call():
                return self._call(node)
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return ", ".join(self.at(item, _OR) for item in items), _CLAUSE
        return ast.unparse(node), _CLAUSE

    def _among(self, values: ast.expr, among: list[ast.expr], is_in: bool = True) -> _Phrase:
        sign = "=" if is_in else "≠" if len(among) == 1 else "other than"
        listed = series((self.at(each, _SUM) for each in among), "or")
        return f"{self.at(values, _SUM)} {sign} {listed}", _OR if among[1:] else _COMPARISON

    def _call(self, node: ast.Call) -> _Phrase:
        name, arguments = call_parts(node)
        match name, operands(node):
            case _, [values, *_] if name in _UNCHANGED:
                return self._read(values)
            case _, [values, *_] if name in _QUALIFIED:
                return f"{self.at(values, _POWER)} ({_QUALIFIED[name]})", _WHOLE
            case "isna" | "isnull" | "isnan", [values]:
                return f"{self.at(values, _SUM)} missing", _COMPARISON
            case "notna" | "notnull", [values]:
                return f"{self.at(values, _SUM)} known", _COMPARISON
            case "fillna", [values, fill]:
                return f"{self.at(values, _POWER)} ({self.at(fill, _SUM)} if missing)", _WHOLE
            case "isin", [values, among]:
                return self._among(values, operands(among) or [among])
            case "between", [values, low, high] if not node.keywords:
                return self._read(ast.Compare(low, [ast.LtE(), ast.LtE()], [values, high]))
            case "where", [test, yes, no] if len(node.args) == 3:
                choice = f"{self.at(yes, _SUM)} if {self.at(test, _OR)}"
                return f"{choice}, otherwise {self.at(no, _SUM)}", _CLAUSE
            case "recode" | "map" | "replace", [values, mapping]:
                return self._recoded(values, mapping, is_whole=name != "replace")
            case "cbind", [successes, failures]:
                counts = f"{self.at(successes, _SUM)} against {self.at(failures, _SUM)}"
                return f"the counts {counts}", _CLAUSE
            case "Surv", [*entry, exit_, event]:
                start = "".join(f", entering at {self.at(each, _SUM)}" for each in entry)
                return f"{self.at(event, _COMPARISON)} over {self.at(exit_, _SUM)}{start}", _CLAUSE
        options = (f"{word.arg} {self.at(word.value, _OR)}" for word in node.keywords)
        return f"{name}({', '.join([*(self.at(a, _OR) for a in arguments), *options])})", _WHOLE

    def _recoded(self, values: ast.expr, mapping: ast.expr, is_whole: bool) -> _Phrase:
        """New numbers may reverse what a label says, so only new names leave it as it is."""
        if is_whole and isinstance(mapping, ast.Dict):
            new = [getattr(each, "value", None) for each in mapping.values]
            if all(isinstance(each, str) for each in new):
                return self._read(values)
            if set(new) == {0, 1}:
                pairs = zip(mapping.keys, new, strict=True)
                return self._among(values, [old for old, value in pairs if old and value])
        return f"{self.at(values, _POWER)} (recoded)", _WHOLE
