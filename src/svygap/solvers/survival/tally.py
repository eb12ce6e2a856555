"""Compiled sums by cell, for each row of a block of replicates."""

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.solvers.compiled import compiled


def tally(cell: Integers, cells: int, values: Floats) -> Floats:
    """The b × `cells` sums of b × n values."""
    sums = np.zeros((len(values), cells))
    _add(cell.astype(np.uint32), values, sums)
    return sums


@compiled
def _add(cell: Integers, values: Floats, sums: Floats) -> None:
    for replicate in range(len(values)):
        own, total = values[replicate], sums[replicate]
        for i in range(len(cell)):
            total[cell[i]] += own[i]
