"""The one table of functions, for `subset`, `assign`, both sides of a formula and the command."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np

from svygap.errors import SvygapError
from svygap.formula import learned, recoding
from svygap.formula.sizes import bounded_basis
from svygap.formula.values import as_number, compare, is_in


@dataclass(frozen=True)
class Function:
    apply: Callable[..., Any]
    reads: Literal["numbers", "labels", "either"] = "numbers"
    """Whether it takes its columns as quantities, as codes, or passes them on as they are."""
    keeps_missing: bool = True
    """Whether its value is missing exactly where one of its columns is."""
    learns: bool = False
    """Whether it takes `_state`, to keep levels, centres or knots for other rows."""
    in_formulas_only: bool = False
    """Whether it gives a part of a model, and not one value for each row."""
    sizes: tuple[str, ...] = ()
    """The names of the arguments after the first, as far as they set the number of columns."""


def _of_one(function: Callable[[Any], Any]) -> Function:
    return Function(lambda values: function(as_number(values)))


def _of_several(function: Callable[[Any, Any], Any]) -> Function:
    return Function(lambda a, b, *more: functools.reduce(function, map(as_number, (a, b, *more))))


def _basis(function: Callable[..., Any], *sizes: str) -> Function:
    return Function(bounded_basis(function, sizes), learns=True, in_formulas_only=True, sizes=sizes)


def _between(values: Any, low: Any, high: Any) -> Any:
    return compare(operator.ge, values, low) & compare(operator.le, values, high)


def _fill(values: Any, value: Any) -> Any:
    return recoding.where(recoding.is_missing(values), value, values)


def _survival(*follow_up: object) -> NoReturn:
    raise SvygapError("Surv() is the outcome of kaplan_meier, cox and decompose_survival only.")


_OF_ONE = ("log", "log2", "log10", "log1p", "exp", "exp2", "sqrt", "abs", "floor", "ceil")
_IS_MISSING = Function(recoding.is_missing, "labels", keeps_missing=False)
_IS_PRESENT = Function(lambda values: ~recoding.is_missing(values), "labels", keeps_missing=False)

CONTRASTS = (
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly", "custom")),
)

FUNCTIONS: dict[str, Function] = {
    **{name: _of_one(getattr(np, name)) for name in (*_OF_ONE, "sin", "cos")},
    "exp10": _of_one(lambda values: np.power(10.0, values)),
    "round": Function(lambda values, digits=0: np.round(as_number(values), int(digits))),
    "minimum": _of_several(np.minimum),
    "maximum": _of_several(np.maximum),
    "I": Function(lambda values: values, "either"),
    **dict.fromkeys(("isna", "isnull", "isnan"), _IS_MISSING),
    **dict.fromkeys(("notna", "notnull"), _IS_PRESENT),
    "fillna": Function(_fill, "either", keeps_missing=False),
    "where": Function(recoding.where, "either", keeps_missing=False),
    "isin": Function(is_in, "labels"),
    "between": Function(_between, keeps_missing=False),
    "recode": Function(recoding.recode, "labels", keeps_missing=False),
    "cut": Function(recoding.cut, keeps_missing=False),
    "pd.cut": Function(recoding.pandas_cut, keeps_missing=False),
    "ordered": Function(recoding.ordered, "labels"),
    "factor": Function(recoding.factor, "labels", keeps_missing=False),
    "relevel": Function(learned.relevel, "labels", learns=True),
    **{
        name: Function(learned.of_numbers(name), learns=True)
        for name in ("center", "scale", "standardize")
    },
    "poly": _basis(learned.of_numbers("poly"), "degree"),
    "bs": _basis(learned.of_numbers("bs"), "df", "knots", "degree"),
    "ns": _basis(learned.natural_spline, "df", "knots"),
    **{name: _basis(learned.of_numbers(name), "df", "knots") for name in ("cr", "cs", "cc")},
    "C": Function(learned.categorical, "labels", learns=True, in_formulas_only=True),
    **{name: Function(learned.from_formulaic(name), in_formulas_only=True) for name in CONTRASTS},
    "Surv": Function(_survival, in_formulas_only=True),
}
