"""X′ diag(v) X for a block of vectors v, as one product with the table of column products.

Sums over rows use `np.dot` here and in the solvers: `@` holds the GIL when its result is small.
"""

import numpy as np

from svygap.arrays import Floats, chunks

_TABLE_ENTRIES = 1 << 21
_CACHE_ENTRIES = 125_000
"""OpenBLAS is several times faster on up to a million multiplications: this times 8 vectors."""

_WIDE = 32
"""From this many columns on, it pays to let BLAS see that a product is symmetric."""


class CrossProducts:
    """Keeps the table if it is small, and otherwise makes it afresh for each run of rows."""

    def __init__(self, x: Floats) -> None:
        self._x = x
        # Each column times itself, then times the next, and so on round, until every pair is met.
        size = x.shape[1]
        apart, self._left = np.divmod(np.arange(size * (size + 1) // 2), max(size, 1))
        self._right = (self._left + apart) % max(size, 1)
        self._table: np.ndarray | None = None
        if len(x) * len(self._left) <= _TABLE_ENTRIES:
            self._table = np.ascontiguousarray(self._products(x))

    def __call__(self, multipliers: Floats, rows: slice, exact: bool) -> Floats:
        """The b × p × p matrices over `rows`, for which `multipliers` has a column each.

        Unless they are to be `exact` they are in single precision: enough to steer Newton's method.
        """
        x = self._x[rows]
        count, size = len(multipliers), x.shape[1]
        if exact or (self._table is None and count * 8 < size):
            return np.array([_product(x, row) for row in multipliers])
        single = multipliers.astype(np.float32, copy=False)
        if self._table is not None:
            packed = np.dot(single, self._table[rows])
        else:
            runs = chunks(len(x), max(64, _CACHE_ENTRIES // len(self._left) // 16 * 16))
            packed = sum(np.dot(single[:, run], self._products(x[run])) for run in runs)
        matrices = np.empty((count, size, size))
        matrices[:, self._left, self._right] = matrices[:, self._right, self._left] = packed
        return matrices

    def _products(self, x: Floats) -> np.ndarray:
        count, size = x.shape
        columns = np.empty((size + size // 2, count), dtype=np.float32)
        columns[:size] = x.T
        columns[size:] = columns[: size // 2]
        # Row k of this view runs through `size` columns, from the kth on.
        shape = size // 2 + 1, size * count
        shifted: np.ndarray = np.ndarray(shape, columns.dtype, columns, strides=columns.strides)
        table: np.ndarray = (shifted * shifted[0]).reshape(-1, count)
        return table[: len(self._left)].T


def _product(x: Floats, multipliers: Floats) -> Floats:
    if x.shape[1] < _WIDE or not (multipliers >= 0).all():
        return np.asarray(np.dot(x.T * multipliers, x))
    scaled = x * np.sqrt(multipliers, dtype=float)[:, None]
    return np.asarray(np.dot(scaled.T, scaled))
