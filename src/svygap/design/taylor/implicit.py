"""The covariance of many estimates that each rest on few of the PSUs, as those of domains do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from svygap.arrays import Booleans, Floats, Integers, index_type
from svygap.design.taylor.strata import Strata
from svygap.design.taylor.totals import Calibrated, dense, side_by_side, summing
from svygap.inference.uncertainty import Linearized

_MOST_ENTRIES = 1 << 22

_CANCELLED = 1e-4
"""A variance that calibration cuts to less than this share is not found as a difference."""


@dataclass(frozen=True, eq=False)
class SparseTotals:
    """The totals Z J, less those that calibration fixes. Neither they nor V are ever held whole."""

    strata: Strata
    totals: sparse.csr_array
    """Z, for the values of the statistic."""
    slopes: sparse.csc_array | None
    """J, the derivatives in those of whatever has since been made of them."""
    calibrated: Calibrated | None

    @property
    def width(self) -> int:
        return int((self.totals if self.slopes is None else self.slopes).shape[1])

    def block(self, psus: slice) -> Floats:
        block = dense(self._product(self.totals[psus]))
        return block if self.calibrated is None else block - self.calibrated.block(psus)

    def combined(self, matrix: sparse.csc_array) -> Floats:
        """`matrix` times the totals."""
        sums, fixed = dense(self._product(matrix @ self.totals)), self.calibrated
        return sums if fixed is None else sums - matrix @ fixed.totals @ fixed.slopes

    def times(self, matrix: sparse.csc_array) -> Self:
        fixed = self.calibrated and replace(self.calibrated, slopes=self.calibrated.slopes @ matrix)
        slopes = matrix if self.slopes is None else sparse.csc_array(self.slopes @ matrix)
        return replace(self, slopes=slopes, calibrated=fixed)

    def beside(self, others: Sequence[Self]) -> Self:
        each = [self, *others]
        slopes = [sparse.identity(t.width) if t.slopes is None else t.slopes for t in each]
        fixed = self.calibrated and replace(
            self.calibrated, slopes=np.hstack([t.calibrated.slopes for t in each if t.calibrated])
        )
        return replace(
            self,
            totals=side_by_side([own.totals for own in each]),
            slopes=sparse.csc_array(sparse.block_diag(slopes)),
            calibrated=fixed,
        )

    def among(self, strata: Strata, psus: Integers, gain: float) -> Self:
        """The totals times `gain`, as those of some `psus` among all that `strata` has."""
        spread = sparse.csr_array(summing(psus, len(strata.stratum), np.ones(len(psus))))
        fixed = self.calibrated and Calibrated(
            spread @ self.calibrated.totals, gain * self.calibrated.slopes
        )
        return replace(self, strata=strata, totals=gain * spread @ self.totals, calibrated=fixed)

    @property
    def variances(self) -> Floats:
        return self._variances[0]

    def covariance(self, columns: Integers) -> Floats:
        own = self._taken(columns)
        if self.calibrated is not None and self._variances[1][columns].any():
            return own.streamed().covariance(np.arange(len(columns)))
        runs = list(own.runs())
        covariance = np.block([[self.strata.covariance(a, b) for b in runs] for a in runs])
        if own.calibrated is not None:
            explained = own.calibrated.slopes.T @ own.adjustment(own.calibrated)
            covariance -= explained + explained.T
        return covariance

    @cached_property
    def _variances(self) -> tuple[Floats, Booleans]:
        """The variances, and those in which calibration leaves next to nothing."""
        before = np.concatenate([self.strata.variances(run) for run in self.runs()])
        if self.calibrated is None:
            return before, np.zeros(len(before), dtype=bool)
        fixed = self.calibrated
        variances = before - 2 * np.einsum("lk,lk->k", fixed.slopes, self.adjustment(fixed))
        cancelled = variances < _CANCELLED * before
        columns = np.flatnonzero(cancelled)
        for run in np.array_split(columns, len(columns) // 16 + 1) if len(columns) else ():
            variances[run] = self._taken(run).streamed().errors ** 2
        return variances, cancelled

    def adjustment(self, fixed: Calibrated) -> Floats:
        """A = cov(F, ZJ) − cov(F, F) B/2, so that calibration takes B′A + A′B from V."""
        margins = sparse.csc_array(fixed.totals)
        crossed = np.hstack([self.strata.covariance(margins, run) for run in self.runs()])
        return crossed - self.strata.covariance_times(margins, fixed.slopes) / 2

    def streamed(self) -> Linearized:
        return Linearized.from_blocks(self.strata.deviations(self))

    def _taken(self, columns: Integers) -> Self:
        places = columns, np.arange(len(columns))
        return self.times(
            sparse.csc_array((np.ones(len(columns)), places), (self.width, len(columns)))
        )

    def _product(self, totals: sparse.csr_array) -> sparse.csr_array:
        return totals if self.slopes is None else totals @ self.slopes

    def runs(self) -> Iterator[sparse.csc_array]:
        """Z J, as many columns at a time as keep it about as small as Z."""
        if self.slopes is None:
            yield self.totals.tocsc()
            return
        filled = np.bincount(self.totals.indices, minlength=self.totals.shape[1])
        entries = np.minimum((self.slopes != 0).T @ filled, self.totals.shape[0])
        run = np.cumsum(entries) // max(_MOST_ENTRIES, 2 * self.totals.nnz)
        for columns in np.split(np.arange(self.width), np.flatnonzero(np.diff(run)) + 1):
            yield (self.totals @ _compact(self.slopes[:, columns])).tocsc()


def _compact(matrix: sparse.csc_array) -> sparse.csr_array:
    """With small indices, since a product takes the wider ones of its two factors."""
    rows, index = matrix.tocsr(), index_type(matrix.nnz, *matrix.shape)
    return sparse.csr_array(
        (rows.data, rows.indices.astype(index), rows.indptr.astype(index)), rows.shape
    )
