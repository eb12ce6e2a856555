"""V = Σ_h c_h Σ_j (Z_hj − Z̄_h)(Z_hj − Z̄_h)′, for totals Z in the n_h PSUs of each stratum h."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from svygap import progress
from svygap.arrays import Floats, Integers, chunks
from svygap.registry import limits

_BLOCK_ENTRIES = 1 << 18


class Totals(Protocol):
    """The P × k totals in the PSUs that hold any rows."""

    @property
    def width(self) -> int: ...

    def block(self, psus: slice) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata of the PSUs that hold any rows. The other PSUs have totals of zero."""

    stratum: Integers
    """For each such PSU, in rising order."""
    sizes: Integers
    """n_h for each stratum of the design, like `factors`."""
    factors: Floats
    """c_h = (1 − f_h) n_h/(n_h − 1)."""

    def run_length(self, width: int) -> int:
        """Enough PSUs at a time to be well worth factoring, and no more."""
        return max(_BLOCK_ENTRIES // width, 4 * width)

    def blocks(self, totals: Totals) -> Iterator[tuple[slice, Floats]]:
        length = min(self.run_length(totals.width), len(self.stratum))
        limits.UNCERTAINTY.require("The analysis", estimates=totals.width, PSUs_at_a_time=length)
        runs = list(chunks(len(self.stratum), max(length, 1)))
        for psus in progress.tracked(runs, len(runs), "variance over PSUs"):
            yield psus, totals.block(psus)

    def deviations(self, totals: Totals) -> Iterator[Floats]:
        """Runs of the rows of a root of V.

        The PSUs that one run has of a stratum are a piece of it, and the empty ones are another.
        Squares about a stratum's mean are those within its pieces plus those between them.
        """
        pieces = []
        for psus, block in self.blocks(totals):
            stratum = self.stratum[psus]
            starts, counts = _runs(stratum)
            means = np.add.reduceat(block, starts) / counts[:, None]
            block = block - np.repeat(means, counts, axis=0)
            block *= np.sqrt(self.factors[stratum, None])
            yield block
            is_part = counts < self.sizes[stratum[starts]]
            pieces.append((stratum[starts][is_part], counts[is_part], means[is_part]))
        stratum, counts, means = map(np.concatenate, zip(*pieces, strict=True))
        if len(stratum):
            starts, repeats = _runs(stratum)
            own = stratum[starts]
            centers = np.add.reduceat(means * counts[:, None], starts) / self.sizes[own, None]
            empty = self.sizes[own] - np.add.reduceat(counts, starts)
            yield centers * np.sqrt(self.factors[own] * empty)[:, None]
            means -= np.repeat(centers, repeats, axis=0)
            yield means * np.sqrt(self.factors[stratum] * counts)[:, None]

    def variances(self, totals: sparse.csc_array) -> Floats:
        """The diagonal of V, in time that follows the number of totals that are not zero."""
        counts, column, stratum, means = self._filled(totals)
        squares = np.square(totals.data - np.repeat(means, counts))
        squares = np.add.reduceat(squares, np.cumsum(counts) - counts)
        squares += (self.sizes[stratum] - counts) * means**2
        return np.bincount(column, self.factors[stratum] * squares, totals.shape[1]).astype(float)

    def covariance(self, left: sparse.csc_array, right: sparse.csc_array) -> Floats:
        """Y′cZ − Ȳ′(cn)Z̄, in which nothing is centred that would cease to be sparse by it."""
        (left, left_means), (right, right_means) = self._scaled(left), self._scaled(right)
        covariance: Floats = (left.T @ right).toarray()
        if 8 * right_means.nnz > np.prod(right_means.shape):
            covariance -= left_means.toarray().T @ right_means.toarray()
        else:
            covariance -= (left_means.T @ right_means).toarray()
        return covariance

    def covariance_times(self, totals: sparse.csc_array, matrix: Floats) -> Floats:
        """V times a matrix, without forming V."""
        totals, means = self._scaled(totals)
        return np.asarray(totals.T @ totals @ matrix - means.T @ (means @ matrix))

    def _scaled(self, totals: sparse.csc_array) -> tuple[sparse.csc_array, sparse.csc_array]:
        """√c Z and √(cn) Z̄. A column is first centred in each stratum that it fills.

        That is where the two could cancel entirely, and leave only their rounding error.
        """
        counts, column, stratum, means = self._filled(totals)
        shift = np.where(counts == self.sizes[stratum], means, 0.0)
        scale = np.sqrt(self.factors[stratum])
        data = (totals.data - np.repeat(shift, counts)) * np.repeat(scale, counts)
        means = (means - shift) * scale * np.sqrt(self.sizes[stratum])
        return (
            sparse.csc_array((data, totals.indices, totals.indptr), shape=totals.shape),
            sparse.csc_array((means, (stratum, column)), shape=(len(self.sizes), totals.shape[1])),
        )

    def _filled(self, totals: sparse.csc_array) -> tuple[Integers, Integers, Integers, Floats]:
        """Each run of entries that share a column and a stratum: its length, those two, and Z̄."""
        totals.sort_indices()
        stratum = self.stratum[totals.indices]
        starts, counts = _runs(stratum, totals.indptr)
        column, stratum = np.searchsorted(totals.indptr, starts, "right") - 1, stratum[starts]
        return counts, column, stratum, np.add.reduceat(totals.data, starts) / self.sizes[stratum]


def _runs(codes: Integers, breaks: Integers | int = 0) -> tuple[Integers, Integers]:
    """The start and length of each run of equal codes. A new one also starts at each break."""
    is_start = np.ones(len(codes) + 1, dtype=bool)
    is_start[1:-1] = codes[1:] != codes[:-1]
    is_start[breaks] = True
    edges = np.flatnonzero(is_start)
    return edges[:-1], np.diff(edges)
