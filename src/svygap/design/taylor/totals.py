"""Z_hj = Σ w z in each PSU, from influence values z in any of their forms."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from svygap.arrays import Floats, Integers, chunks, index_type
from svygap.inference.influence import Influence, InRows, OnDemand

_RUN_ENTRIES = 1 << 17

Sums: TypeAlias = Floats | sparse.sparray
"""Sums of some columns of influence values: sparse if those are."""


def summing(groups: Integers, count: int, weights: Floats) -> sparse.csc_array:
    """The matrix that gives the weighted sum of each group's rows."""
    index = index_type(len(groups), count)
    starts = np.arange(len(groups) + 1, dtype=index)
    return sparse.csc_array((weights, groups.astype(index), starts), (count, len(groups)))


def summed(matrix: sparse.csc_array, influence: Influence) -> Floats:
    """`matrix`, which has few rows, times the influence values."""
    if isinstance(influence, OnDemand):
        return _in_runs(matrix, influence, np.arange(matrix.shape[1]))
    if isinstance(influence, InRows):
        matrix, influence = matrix[:, influence.rows], influence.values
    return dense(matrix @ influence)


def in_psus(by_psu: sparse.csc_array, influence: Influence) -> Sums | OnDemand:
    """The totals, for a matrix from `summing`. What can be had on demand is left for later."""
    (count, _), psu, weights = by_psu.shape, by_psu.indices, by_psu.data
    if isinstance(influence, OnDemand):
        return influence
    if isinstance(influence, np.ndarray):
        return summed(by_psu, influence)
    if isinstance(influence, InRows):
        order, width = np.argsort(own := psu[influence.rows]), influence.values.shape[1]
        starts = np.flatnonzero(np.diff(own[order], prepend=-1))
        sums = np.add.reduceat((influence.values * weights[influence.rows, None])[order], starts)
        ends = np.arange(width + 1, dtype=index_type(width * len(starts))) * len(starts)
        held = np.tile(own[order[starts]], width)
        return sparse.csc_array((sums.T.ravel(), held, ends), (count, width))
    # Reading the rows in their own order is several times faster than a product of matrices.
    counts = np.diff(influence.indptr)
    values = np.repeat(weights, counts)
    values *= influence.data
    places = np.repeat(psu, counts), influence.indices
    return sparse.csr_array((values, places), (count, influence.shape[1]))


def _in_runs(matrix: sparse.csc_array, influence: OnDemand, rows: Integers) -> Floats:
    sums = np.zeros((matrix.shape[0], influence.width))
    for run in chunks(len(rows), max(_RUN_ENTRIES // influence.width, matrix.shape[0])):
        sums += matrix[:, run] @ influence.of_rows(rows[run])
    return sums


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What calibration holds fixed, and so takes from the totals: F B."""

    totals: sparse.csr_array
    """F, the P × L totals of the weighted columns that the weights were calibrated on."""
    slopes: Floats
    """B, the L × k regression of the influence values on those."""

    def block(self, psus: slice) -> Floats:
        return np.asarray(self.totals[psus] @ self.slopes)


@dataclass(frozen=True, eq=False)
class Streamed:
    """Totals that are put side by side, or worked out, for a run of PSUs at a time."""

    by_psu: sparse.csc_array
    parts: Sequence[Sums | OnDemand]
    calibrated: Calibrated | None

    @property
    def width(self) -> int:
        return sum(p.width if isinstance(p, OnDemand) else p.shape[1] for p in self.parts)

    def block(self, psus: slice) -> Floats:
        blocks = [self._block(part, psus) for part in self.parts]
        block = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        return block if self.calibrated is None else block - self.calibrated.block(psus)

    def summed_parts(self) -> list[Sums]:
        return [self._block(p, slice(None)) if isinstance(p, OnDemand) else p for p in self.parts]

    def _block(self, part: Sums | OnDemand, psus: slice) -> Floats:
        if not isinstance(part, OnDemand):
            return dense(part[psus])
        own = self._rows_by_psu[psus]
        places = np.repeat(np.arange(own.shape[0]), np.diff(own.indptr))
        return _in_runs(summing(places, own.shape[0], own.data), part, own.indices.astype(np.intp))

    @cached_property
    def _rows_by_psu(self) -> sparse.csr_array:
        return self.by_psu.tocsr()


def joined(parts: Iterable[Sums | OnDemand]) -> list[Sums | OnDemand]:
    """The parts, with each run of sparse ones as one matrix."""
    runs = ((key, list(run)) for key, run in itertools.groupby(parts, sparse.issparse))
    return [part for is_sparse, run in runs for part in ([side_by_side(run)] if is_sparse else run)]


def side_by_side(parts: Sequence[Sums]) -> sparse.csr_array:
    if len(parts) == 1:
        return sparse.csr_array(parts[0])
    return sparse.csr_array(
        sparse.hstack(
            [sparse.csc_array(p) if isinstance(p, np.ndarray) else p.tocsc() for p in parts], "csc"
        )
    )


def dense(sums: Sums) -> Floats:
    return sums if isinstance(sums, np.ndarray) else np.asarray(sums.toarray())
