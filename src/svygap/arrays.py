"""Names for the array types used throughout, and ways to take a tall array in parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Booleans = NDArray[np.bool_]
Numbers = NDArray[Any]
"""Real or complex numbers: what a smooth function of an estimate must accept."""


def chunks(count: int, size: int = 8192) -> Iterator[slice]:
    """Runs of rows, by default short enough to stay in cache."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def grouped(codes: Integers) -> list[Integers]:
    """The positions of the 0s, of the 1s, and so on, each in rising order."""
    # Small integers are sorted by counting, in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes))[:-1])


def triangular(matrix: Floats) -> Floats:
    """A matrix R with R′R = M′M and no more rows than columns: that of M = QR, if M is tall."""
    rows, width = matrix.shape
    if rows <= width or not width:
        return matrix[:width]
    from scipy.linalg.lapack import dgeqrt

    # This recursive routine is several times faster on a tall matrix than the one NumPy calls.
    triangle: Floats = np.triu(dgeqrt(min(width, 32), matrix)[0][:width])
    return triangle
