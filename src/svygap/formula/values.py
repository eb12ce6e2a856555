"""Numbers, conditions and comparisons. A missing value in gives a missing value out."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, as_operand, listing, quoted, suggestion, warn
from svygap.labels import Label
from svygap.stored_numbers import as_written


def is_column(value: object) -> bool:
    """Whether it is one value for each row. formulaic's coded factors only pass for that."""
    return issubclass(type(value), pd.Series)


def as_number(value: Any) -> Any:
    """A column or a literal as floats."""
    if isinstance(value, pd.Series):
        return pd.Series(columns.numbers(value, quoted(value.name)), name=value.name, copy=False)
    if isinstance(value, np.ndarray):  # The columns of poly(), say.
        return value
    if not isinstance(value, Real):
        raise SvygapError(f"Expected a number, but got {quoted(value)}.")
    return float(value)


def as_condition(value: Any) -> pd.Series:
    """A boolean or 0/1 column as true, false or missing."""
    if not isinstance(value, pd.Series):
        raise SvygapError(f"Expected a condition on a column, but got {quoted(value)}.")
    if value.dtype == "boolean":
        return value
    _, found = columns.levels(value)
    if not columns.is_yes_or_no(found):
        raise SvygapError(
            f"Expected a condition, but {quoted(value.name)} holds {listing(found, most=5)}. "
            "Compare it with a value; or, if you mean it as it is, leave out any ~ before it."
        )
    number = columns.numbers(value, quoted(value.name))
    return condition_of(number == 1, np.isnan(number))


def condition_of(truth: Any, missing: Any) -> pd.Series:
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
            return condition_of(relation(left, right), left.isna())
        left = as_written(left, [right])
    elif columns.kind(left) == columns.kind(right) == "label":
        missing = left.isna() | right.isna()
        if relation in _MIRRORED and _holds_text(left):
            return condition_of(relation(*_ranks(left, right)), missing)
        sides = (side.astype(object).where(~missing, "") for side in (left, right))
        return condition_of(relation(*sides), missing)
    left, right = as_number(left), as_number(right)
    return condition_of(relation(left, right), np.isnan(left) | np.isnan(right))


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
    codes, found = columns.levels(as_written(values, wanted))
    wanted = [named_label(label, found) for label in wanted]
    check_labels(values, found, wanted)
    chosen = np.array([label in wanted for label in found] + [False])
    return condition_of(chosen[codes], codes < 0)


def check_labels(values: pd.Series, found: list[Label], wanted: list[Label]) -> None:
    """Catch a label that could never match, which would select nobody or everybody."""
    name = values.name
    if isinstance(values.dtype, pd.CategoricalDtype):
        found = list(values.cat.categories)
    kinds = {isinstance(label, str) for label in found}
    for label in wanted:
        if pd.isna(label):
            typed = as_operand(name)
            raise SvygapError(
                f"Nothing equals a missing value; use isna({typed}) or notna({typed})."
            )
        if kinds and isinstance(label, str) not in kinds:
            raise SvygapError(
                f"{quoted(name)} holds {listing(found, most=5)}, so it cannot be compared with "
                f"{quoted(label)}. Write text in quotes and numbers without them."
            )
        is_code = not isinstance(label, str) and any(isinstance(f, Real) for f in found)
        if found and label not in found and not is_code:
            warn(
                "unknown_label",
                f"{quoted(name)} is never {quoted(label)}. {suggestion(label, found)}",
            )


def named_label(given: Label, labels: list[Label]) -> Label:
    """The label that `given` stands for: an interval or a date can only be typed as its text."""
    typed = {str(label): label for label in labels if not isinstance(label, str | Real | np.bool_)}
    return typed.get(given, given) if isinstance(given, str) else given
