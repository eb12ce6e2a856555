"""X′ diag(v) X for a block of vectors v, as one product with the table of column products."""

import numpy as np

from svygap.arrays import Floats
from svygap.solvers.basis import chunks

_TABLE_ENTRIES = 1 << 21


class CrossProducts:
    """Keeps the table if it is small, and otherwise makes it afresh for each run of rows."""

    def __init__(self, x: Floats) -> None:
        self._x = x
        self._left, self._right = np.triu_indices(x.shape[1])
        self._table: np.ndarray | None = None
        if len(x) * len(self._left) <= _TABLE_ENTRIES:
            self._table = self._products(slice(None))

    def exact(self, multipliers: Floats, rows: slice) -> Floats:
        """The p × p matrix for one vector."""
        x = self._x[rows]
        return x.T @ (multipliers[:, None] * x)

    def rough(self, multipliers: Floats, rows: slice) -> Floats:
        """The b × p × p matrices in single precision: enough to steer Newton's method."""
        count, size = len(multipliers), self._x.shape[1]
        if self._table is None and count * 8 < size:
            return np.array([self.exact(row, rows) for row in multipliers])
        single = multipliers.astype(np.float32)
        if self._table is not None:
            packed = single @ self._table[:, rows].T
        else:
            packed = np.zeros((count, len(self._left)))
            for part in chunks(single.shape[1], max(64, (1 << 17) // len(self._left))):
                within = slice(rows.start + part.start, rows.start + part.stop)
                packed += single[:, part] @ self._products(within).T
        matrices = np.empty((count, size, size))
        matrices[:, self._left, self._right] = matrices[:, self._right, self._left] = packed
        return matrices

    def __call__(self, multipliers: Floats, rows: slice, exact: bool) -> Floats:
        """The b × p × p matrices over `rows`, where `multipliers` has a column for each."""
        if exact:
            return np.array([self.exact(row, rows) for row in multipliers])
        return self.rough(multipliers, rows)

    def _products(self, rows: slice) -> np.ndarray:
        columns = np.ascontiguousarray(self._x[rows].T, dtype=np.float32)
        table, start = np.empty((len(self._left), columns.shape[1]), dtype=np.float32), 0
        for index, column in enumerate(columns):
            stop = start + len(columns) - index
            np.multiply(column, columns[index:], out=table[start:stop])
            start = stop
        return table
