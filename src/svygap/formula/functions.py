"""The functions and comparisons of expressions. A missing value in gives a missing value out."""

import functools
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, listing, quoted, suggestion, warn


def as_number(value: Any) -> Any:
    """A column or a literal as floats."""
    if isinstance(value, pd.Series):
        return pd.Series(columns.numbers(value, quoted(value.name)), name=value.name)
    if not isinstance(value, int | float):
        raise SvygapError(f"Expected a number, but got {quoted(value)}.")
    return float(value)


def as_condition(value: Any) -> pd.Series:
    """A boolean or 0/1 column as true, false or missing."""
    if not isinstance(value, pd.Series):
        raise SvygapError(f"Expected a condition on a column, but got {quoted(value)}.")
    if value.dtype == "boolean":
        return value
    _, found = columns.levels(value)
    if not all(label in (0, 1) for label in found):
        raise SvygapError(
            f"Expected a condition, but {quoted(value.name)} holds {listing(found, most=5)}. "
            "Compare it with a value."
        )
    number = columns.numbers(value, quoted(value.name))
    return _condition(number == 1, np.isnan(number))


def _condition(truth: Any, missing: Any) -> pd.Series:
    return pd.Series(pd.arrays.BooleanArray(np.array(truth, bool), np.array(missing, bool)))


def compare(relation: Callable[[Any, Any], Any], left: Any, right: Any) -> pd.Series:
    """A comparison in which at least one side is a column."""
    if not isinstance(left, pd.Series):
        if not isinstance(right, pd.Series):
            raise SvygapError(f"The comparison of {left!r} with {right!r} uses no column.")
        return compare(_MIRRORED.get(relation, relation), right, left)
    if not isinstance(right, pd.Series):
        if relation in (operator.eq, operator.ne):
            found = is_in(left, right)
            return found if relation is operator.eq else ~found
        if isinstance(left.dtype, pd.CategoricalDtype) and left.dtype.ordered:
            return _condition(relation(left, right), left.isna())
        left = columns.as_written(left, [right])
    elif columns.kind(left) == columns.kind(right) == "label":
        missing = left.isna() | right.isna()
        if relation in _MIRRORED and _holds_text(left):
            return _condition(relation(*_ranks(left, right)), missing)
        sides = (side.astype(object).where(~missing, "") for side in (left, right))
        return _condition(relation(*sides), missing)
    left, right = as_number(left), as_number(right)
    return _condition(relation(left, right), np.isnan(left) | np.isnan(right))


_MIRRORED: dict[Any, Any] = {
    operator.lt: operator.gt,
    operator.gt: operator.lt,
    operator.le: operator.ge,
    operator.ge: operator.le,
}


def _holds_text(values: pd.Series) -> bool:
    return any(isinstance(label, str) for label in columns.levels(values)[1])


def _ranks(*sides: pd.Series) -> list[pd.Series]:
    """The places of labels in their stated order. That of the alphabet would put high below low."""
    orders = [list(s.cat.categories) if getattr(s.dtype, "ordered", False) else [] for s in sides]
    # An analysis drops the levels that it does not use, so one order may lack some of the other's.
    order = max(orders, key=len)
    if not all(own and own == [label for label in order if label in own] for own in orders):
        raise SvygapError(
            f"{listing(side.name for side in sides)} hold labels without one stated order, so "
            "neither is the greater. Give both the same order with ordered(), or compare with ==."
        )
    return [side.cat.set_categories(order).cat.codes for side in sides]


def is_in(values: Any, wanted: Any) -> pd.Series:
    """Whether each value is the label `wanted`, or one of a list of them."""
    wanted = wanted if isinstance(wanted, list) else [wanted]
    if not isinstance(values, pd.Series) or any(isinstance(w, pd.Series) for w in wanted):
        raise SvygapError("'in' needs a column on its left and a list of values on its right.")
    codes, found = columns.levels(columns.as_written(values, wanted))
    _check_labels(values.name, found, wanted)
    chosen = np.array([label in wanted for label in found] + [False])
    return _condition(chosen[codes], codes < 0)


def _check_labels(name: Any, found: list[Any], wanted: list[Any]) -> None:
    """Catch a label that could never match, which would select nobody or everybody."""
    kinds = {isinstance(label, str) for label in found}
    for label in wanted:
        if pd.isna(label):
            raise SvygapError(f"Nothing equals a missing value; use isna({name}) or notna({name}).")
        if kinds and isinstance(label, str) not in kinds:
            raise SvygapError(
                f"{quoted(name)} holds {listing(found, most=5)}, so it cannot be compared with "
                f"{quoted(label)}. Write text in quotes and numbers without them."
            )
        is_coded = not isinstance(label, str) and any(isinstance(f, Real) for f in found)
        if found and label not in found and not is_coded:
            warn(f"{quoted(name)} is never {quoted(label)}. {suggestion(label, found)}")


def _where(condition: Any, if_true: Any, if_false: Any) -> pd.Series:
    condition = as_condition(condition)
    sides = [v.to_numpy(object) if isinstance(v, pd.Series) else v for v in (if_true, if_false)]
    chosen = np.where(
        condition.to_numpy(bool, na_value=False), *(np.array(v, object) for v in sides)
    )
    return _tidied(np.where(condition.isna(), np.nan, chosen))


def _recode(values: pd.Series, mapping: dict[Any, Any]) -> pd.Series:
    """New labels for old. What the mapping leaves out becomes missing; text keeps its order."""
    if not isinstance(values, pd.Series) or not isinstance(mapping, dict):
        raise SvygapError("recode() takes a column and a mapping, as in recode(x, {1: 1, 2: 0}).")
    codes, found = columns.levels(columns.as_written(values, mapping))
    _check_labels(values.name, found, list(mapping))
    recoded = _tidied(np.array([mapping.get(label) for label in found] + [None], object)[codes])
    if columns.kind(recoded) != "label":
        return recoded
    order = [label for label in dict.fromkeys(mapping.values()) if pd.notna(label)]
    return pd.Series(pd.Categorical(recoded, categories=order))


def _cut(values: Any, breaks: list[float], labels: list[Any] | None = None) -> pd.Series:
    """Ordered bands that each start at a break: cut(bmi, [0, 25, 30]) has an open last band."""
    starts = [as_number(start) for start in breaks if start != np.inf]
    if not starts or (np.diff(starts) <= 0).any():
        raise SvygapError(f"The breaks of cut() must increase; got {listing(breaks)}.")
    if labels is None:
        labels = [f"[{a:g}, {b:g})" for a, b in zip(starts, [*starts[1:], np.inf], strict=True)]
    if len(labels) != len(starts):
        raise SvygapError(
            f"cut() needs a label for each of the {len(starts)} bands that start at "
            f"{listing(starts)}; got {len(labels)}."
        )
    values = columns.as_written(as_number(values), starts)
    return pd.cut(values, [*starts, np.inf], right=False, labels=labels)


def _ordered(values: pd.Series, order: list[Any]) -> pd.Series:
    """The same labels, with their order stated."""
    _, found = columns.levels(values)
    if unlisted := [label for label in found if label not in order]:
        raise SvygapError(f"The order given for {quoted(values.name)} lacks {listing(unlisted)}.")
    return pd.Series(pd.Categorical(values.astype(object), categories=order, ordered=True))


def _tidied(values: np.ndarray) -> pd.Series:
    series = pd.Series(values, dtype=object)
    kind = columns.kind(series)
    return series if kind == "label" else (as_number if kind == "number" else as_condition)(series)


def _is_missing(values: Any) -> pd.Series:
    if not isinstance(values, pd.Series):
        raise SvygapError(f"Expected a column, but got {quoted(values)}.")
    return _condition(columns.is_missing(values), np.zeros(len(values)))


def _of_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda values: function(as_number(values))


def _of_several(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda a, b, *more: functools.reduce(function, map(as_number, (a, b, *more)))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _of_one(getattr(np, name))
        for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor", "ceil")
    },
    "round": lambda values, digits=0: np.round(as_number(values), int(digits)),
    "minimum": _of_several(np.minimum),
    "maximum": _of_several(np.maximum),
    "I": lambda values: values,
    "isna": _is_missing,
    "notna": lambda values: ~_is_missing(values),
    "isnull": _is_missing,
    "notnull": lambda values: ~_is_missing(values),
    "fillna": lambda values, fill: _where(_is_missing(values), fill, values),
    "isin": is_in,
    "between": lambda values, low, high: (
        compare(operator.ge, values, low) & compare(operator.le, values, high)
    ),
    "where": _where,
    "recode": _recode,
    "cut": _cut,
    "ordered": _ordered,
}
