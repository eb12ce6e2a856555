"""Users' tables and columns, in any dtype, as plain numbers, booleans and categories."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from svygap.arrays import Floats, Integers
from svygap.errors import SvygapError, counted, listing, quoted, suggestion

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def own_frame(data: Any) -> pd.DataFrame:
    """A pandas table that later changes to `data` cannot reach, nor the other way round."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=not _COPY_ON_WRITE)
    elif hasattr(data, "to_pandas"):  # Polars and Arrow
        frame = data.to_pandas()
    else:
        frame = None
    if not isinstance(frame, pd.DataFrame):
        raise SvygapError(
            f"The data must be a pandas, Polars or Arrow table; got {type(data).__name__}. "
            "svygap.read() opens a file."
        )
    return frame


def column(data: pd.DataFrame, name: Any, role: str = "column") -> pd.Series:
    """The column called `name`, or an error that suggests the nearest."""
    if not isinstance(name, Hashable):
        raise SvygapError(f"Give the {role} by its name; got {type(name).__name__}.")
    if name not in data.columns:
        raise SvygapError(f"The data have no {role} {quoted(name)}. {suggestion(name, data)}")
    found = data[name]
    if isinstance(found, pd.DataFrame):
        raise SvygapError(f"The data have several columns called {quoted(name)}. Rename them.")
    return found


def is_missing(values: pd.Series) -> np.ndarray:
    """Missing in any of pandas' ways, including a NaN inside a nullable or Arrow column."""
    if types.is_float_dtype(values.dtype):
        return np.asarray(np.isnan(values.to_numpy(dtype=float, na_value=np.nan)))
    return np.asarray(values.isna())


def kind(values: pd.Series) -> str:
    """Whether a column holds "boolean", "number" or "label" values, whatever its dtype."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "label"
    if values.dtype == object:
        present = values.dropna()
        inferred = types.infer_dtype(present)
        if inferred.startswith("mixed") and all(isinstance(v, Real | np.bool_) for v in present):
            return "number"  # Booleans among numbers, as fillna(flag, 0) leaves them.
        return "boolean" if inferred == "boolean" else "number" if inferred in _NUMBERS else "label"
    if types.is_bool_dtype(values.dtype):
        return "boolean"
    return "number" if types.is_numeric_dtype(values.dtype) else "label"


def plain(values: pd.Series) -> pd.Series:
    """A column without missing values as NumPy booleans or numbers, or as a categorical."""
    match kind(values):
        case "boolean":
            return values.astype(bool)
        case "number":
            return values.astype(np.int64 if types.is_integer_dtype(values.dtype) else float)
    codes, labels = levels(values)
    ordered = isinstance(values.dtype, pd.CategoricalDtype) and bool(values.dtype.ordered)
    categories = pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), ordered=ordered)
    return pd.Series(categories, index=values.index, name=values.name)


def levels(values: pd.Series) -> tuple[Integers, list[Any]]:
    """Codes (−1 if missing) and the labels that occur: in a categorical's order, else sorted."""
    if types.is_float_dtype(values.dtype):
        values = pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    elif str(values.dtype).startswith("dictionary"):  # Arrow cannot sort these.
        values = values.astype(object)
    codes, labels = pd.factorize(values, sort=True)
    return codes, list(labels.tolist())


def combined_levels(frame: pd.DataFrame, names: Sequence[Any]) -> tuple[Integers, pd.DataFrame]:
    """Codes for the combinations of complete columns that occur, and a row of labels for each."""
    codes = np.zeros(len(frame), dtype=np.intp)
    for name in names:
        own, labels = levels(frame[name])
        codes, _ = pd.factorize(codes * len(labels) + own, sort=True)
    _, first = np.unique(codes, return_index=True)
    labelled = {name: frame[name].iloc[first].tolist() for name in names}
    return codes, pd.DataFrame(labelled, index=range(len(first)))


def numbers(values: pd.Series, what: str) -> Floats:
    """A column as floats, with NaN where it is missing. `what` names it in an error."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if kind(values) == "label":
        found = values.dropna().unique()
        text = [v for v in found if pd.isna(pd.to_numeric(str(v), errors="coerce"))] or found
        raise SvygapError(
            f"{what} must be numeric, but holds {listing(text, most=5)}. Recode it as numbers."
        )
    if values.dtype == object:
        values = values.where(values.notna(), np.nan)
    result: Floats = values.to_numpy(dtype=float, na_value=np.nan)
    return result


def as_written(values: pd.Series, decimals: Iterable[Any]) -> pd.Series:
    """The column with each of `decimals` in place of its single-precision form.

    Stata's floats and float32 columns hold 5.7 as 5.6999998, which would fail `>= 5.7`.
    """
    if not types.is_float_dtype(values.dtype):
        return values
    restored = values.to_numpy(dtype=float, na_value=np.nan)
    for decimal in decimals:
        if isinstance(decimal, float) and abs(decimal) < 1e38:
            single = np.float32(decimal)
            if float(single) != decimal == float(str(single)):
                restored = np.where(restored == float(single), decimal, restored)
    return pd.Series(restored, index=values.index, name=values.name)


def finite_numbers(values: pd.Series, what: str) -> Floats:
    """A column as floats, none of them missing or infinite."""
    result = numbers(values, what)
    for problem, bad in (("missing", np.isnan(result)), ("infinite", np.isinf(result))):
        if bad.any():
            raise SvygapError(
                f"{what} is {problem} in {counted(bad.sum(), 'row')}. Correct those values, or "
                "leave the rows out with subset()."
            )
    return result


def indicator(values: pd.Series, what: str) -> Floats:
    """A complete 0/1 or boolean column as floats."""
    _, found = levels(values)
    if not all(label in (0, 1) for label in found):
        raise SvygapError(
            f"{what} must be 0/1 or boolean, but holds {listing(found)}. NHANES and NHIS code "
            "yes as 1, no as 2 and refusals as 7 or 9: recode it first, for example with "
            f'design.assign(y="recode({values.name}, {{1: 1, 2: 0}})"), which leaves the other '
            "codes missing."
        )
    return numbers(values, what)
