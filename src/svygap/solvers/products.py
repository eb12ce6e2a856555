"""X′ diag(v) X for a block of vectors v, as one product with the table of column products.

Sums over rows use `np.dot` here and in the solvers: `@` holds the GIL when its result is small.
"""

import numpy as np

from svygap.arrays import Floats, chunks

_TABLE_ENTRIES = 1 << 21
_CACHE_ENTRIES = 1 << 17


class CrossProducts:
    """Keeps the table if it is small, and otherwise makes it afresh for each run of rows."""

    def __init__(self, x: Floats) -> None:
        self._x = x
        self._left, self._right = np.triu_indices(x.shape[1])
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
            return np.array([np.dot(x.T * row, x) for row in multipliers])
        single = multipliers.astype(np.float32, copy=False)
        if self._table is not None:
            packed = np.dot(single, self._table[rows])
        else:
            runs = chunks(len(x), max(64, _CACHE_ENTRIES // len(self._left)))
            packed = sum(np.dot(single[:, run], self._products(x[run])) for run in runs)
        matrices = np.empty((count, size, size))
        matrices[:, self._left, self._right] = matrices[:, self._right, self._left] = packed
        return matrices

    def _products(self, x: Floats) -> np.ndarray:
        columns = np.ascontiguousarray(x.T, dtype=np.float32)
        table, start = np.empty((len(self._left), len(x)), dtype=np.float32), 0
        for index, column in enumerate(columns):
            stop = start + len(columns) - index
            np.multiply(column, columns[index:], out=table[start:stop])
            start = stop
        return table.T
