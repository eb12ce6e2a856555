"""Numbers as they were meant, from the forms in which other programs store them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from svygap.arrays import Floats

_DENOMINATORS = (1, 10, 100, 1000, 12, 52, 365, 365.25, 30.4375, 10**4, 10**5, 10**6)
"""Of decimals, and of months, weeks or days counted in a longer unit."""


def is_sas_zero(values: pd.Series) -> np.ndarray:
    """Where a column holds 5.4e-79, which pandas.read_sas makes of an XPT file's zeros."""
    if not types.is_float_dtype(values.dtype):
        return np.zeros(len(values), dtype=bool)
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray((floats > 5.39e-79) & (floats < 5.41e-79))


def with_sas_zeros(values: pd.Series) -> pd.Series:
    """The column with 0 for 5.4e-79; the very same column if it has none."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if not is_sas_zero(codes := values.cat.categories.to_series()).any():
            return values
        return values.map(with_sas_zeros(codes), na_action="ignore")
    zero = is_sas_zero(values)
    return values.mask(zero, 0.0) if zero.any() else values


def as_decimals(values: pd.Series) -> pd.Series:
    """Single-precision numbers as the shortest decimals that they stand for: 5.7 for 5.6999998."""
    if (exact := restored(values)) is not values:
        return exact
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    decimals = pa.array(floats.astype(np.float32)).cast(pa.string()).cast(pa.float64())
    # A large whole number, such as an identifier, has more digits than its shortest decimal.
    meant = np.where(floats == np.round(floats), floats, decimals)
    return pd.Series(meant, index=values.index, name=values.name)


def restored(values: pd.Series) -> pd.Series:
    """Decimals, or months in years, as they were meant before single precision rounded them.

    A time stored as 0.10000000149 would come after the time 0.1.
    """
    if not types.is_float_dtype(values.dtype):
        return values
    stored = values.to_numpy(dtype=float, na_value=np.nan)

    def fits(x: Floats, candidate: Floats) -> bool:
        return np.array_equal(candidate.astype(np.float32), x, equal_nan=True)

    with np.errstate(over="ignore", invalid="ignore"):
        few = stored[:: max(1, len(stored) // 200)]
        for denominator in _DENOMINATORS if fits(few, few) else ():
            if fits(few, np.round(few * denominator) / denominator):
                meant = np.round(stored * denominator) / denominator
                if fits(stored, meant):
                    return pd.Series(meant, index=values.index, name=values.name)
    return values


def as_written(values: pd.Series, decimals: Iterable[Any]) -> pd.Series:
    """The column with each of `decimals` in place of its single-precision form.

    Stata's floats and float32 columns hold 5.7 as 5.6999998, which would fail `>= 5.7`.
    """
    if not types.is_float_dtype(values.dtype):
        return values
    meant = values.to_numpy(dtype=float, na_value=np.nan)
    for decimal in decimals:
        if isinstance(decimal, float) and abs(decimal) < 1e38:
            single = np.float32(decimal)
            if float(single) != decimal == float(str(single)):
                meant = np.where(meant == float(single), decimal, meant)
    return pd.Series(meant, index=values.index, name=values.name)
