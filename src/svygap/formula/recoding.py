"""The functions that choose, recode and band values."""

from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, listing, quoted
from svygap.formula.values import as_condition, as_number, check_labels, condition_of
from svygap.labels import Label
from svygap.stored_numbers import as_written


def where(condition: Any, if_true: Any, if_false: Any) -> pd.Series:
    condition = as_condition(condition)
    sides = [v.to_numpy(object) if isinstance(v, pd.Series) else v for v in (if_true, if_false)]
    chosen = np.where(
        condition.to_numpy(bool, na_value=False), *(np.array(v, object) for v in sides)
    )
    return _tidied(np.where(condition.isna(), np.nan, chosen))


def recode(values: pd.Series, mapping: dict[Label, Label]) -> pd.Series:
    """New labels for old. What the mapping leaves out becomes missing; text keeps its order."""
    if not isinstance(values, pd.Series) or not isinstance(mapping, dict):
        raise SvygapError("recode() takes a column and a mapping, as in recode(x, {1: 1, 2: 0}).")
    codes, found = columns.levels(as_written(values, mapping))
    check_labels(values, found, list(mapping))
    recoded = _tidied(np.array([mapping.get(label) for label in found] + [None], object)[codes])
    if columns.kind(recoded) != "label":
        return recoded
    order = [label for label in dict.fromkeys(mapping.values()) if pd.notna(label)]
    return pd.Series(pd.Categorical(recoded, categories=order))


def cut(values: Any, breaks: list[float], labels: list[Label] | None = None) -> pd.Series:
    """Ordered bands that each start at a break: cut(bmi, [0, 25, 30]) has an open last band."""
    if not isinstance(breaks, list):
        raise SvygapError("cut() takes the start of each band, as in cut(age, [20, 40, 60]).")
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
    values = as_written(as_number(values), starts)
    return pd.cut(values, [*starts, np.inf], right=False, labels=labels)


def pandas_cut(values: Any, bins: list[float], **options: Any) -> pd.Series:
    """Bands as pandas makes them: closed on the right, and ending at the last break."""
    if not isinstance(bins, list):
        raise SvygapError("Give pd.cut() its breaks, which would otherwise depend on the rows.")
    return pd.cut(as_written(as_number(values), bins), bins, **options)


def ordered(values: pd.Series, order: list[Label]) -> pd.Series:
    """The same labels, with their order stated."""
    _, found = columns.levels(values)
    if unlisted := [label for label in found if label not in order]:
        raise SvygapError(f"The order given for {quoted(values.name)} lacks {listing(unlisted)}.")
    return pd.Series(pd.Categorical(values.astype(object), categories=order, ordered=True))


def _tidied(values: np.ndarray) -> pd.Series:
    series = pd.Series(values, dtype=object)
    kind = columns.kind(series)
    return series if kind == "label" else (as_number if kind == "number" else as_condition)(series)


def is_missing(values: Any) -> pd.Series:
    if not isinstance(values, pd.Series):
        raise SvygapError(f"Expected a column, but got {quoted(values)}.")
    return condition_of(columns.is_missing(values), np.zeros(len(values)))


def factor(
    values: pd.Series, levels: list[Label] | None = None, labels: list[Label] | None = None
) -> pd.Series:
    """Codes as categories. As in R, a value that is not among `levels` becomes missing."""
    if levels is None:
        levels = [int(v) if isinstance(v, float) and v.is_integer() else v for v in _found(values)]
    if labels is not None and len(labels) != len(levels):
        raise SvygapError(f"factor() needs a label for each of {listing(levels)}.")
    recoded = recode(values, dict(zip(levels, labels or levels, strict=True)))
    categories = pd.Index(list(dict.fromkeys(labels or levels)), dtype=object)
    return pd.Series(pd.Categorical.from_codes(categories.get_indexer(recoded), categories))


def _found(values: Any) -> list[Label]:
    if not isinstance(values, pd.Series):
        raise SvygapError(f"Expected a column, but got {quoted(values)}.")
    return columns.levels(values)[1]
