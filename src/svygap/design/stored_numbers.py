"""Numbers as they were meant, from the forms in which other programs store them."""

import numpy as np
import pandas as pd
import pyarrow as pa


def is_sas_zero(values: pd.Series) -> np.ndarray:
    """Where a column holds 5.4e-79, which pandas.read_sas makes of an XPT file's zeros."""
    if not pd.api.types.is_float_dtype(values.dtype):
        return np.zeros(len(values), dtype=bool)
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray((floats > 5.39e-79) & (floats < 5.41e-79))


def as_decimals(values: pd.Series) -> pd.Series:
    """Single-precision numbers as the shortest decimals that they stand for: 5.7 for 5.6999998."""
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    decimals = pa.array(floats.astype(np.float32)).cast(pa.string()).cast(pa.float64())
    # A large whole number, such as an identifier, has more digits than its shortest decimal.
    restored = np.where(floats == np.round(floats), floats, decimals)
    return pd.Series(restored, index=values.index, name=values.name)


def as_meant(values: pd.Series) -> pd.Series:
    """A column with its zeros and its single-precision numbers restored."""
    if pd.api.types.is_float_dtype(values.dtype) and values.dtype.itemsize == 4:
        return as_decimals(values)
    zero = is_sas_zero(values)
    return values.mask(zero, 0.0) if zero.any() else values
