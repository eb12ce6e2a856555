"""Sample quantiles as a function of the weights, linearised by Woodruff's inversion."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svygap.arrays import Floats, Integers, Numbers
from svygap.design.sample import Sample
from svygap.inference.blocks import Blocks
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import t_quantile
from svygap.solvers.quantile.distribution import Distribution, Heaps, sparsity
from svygap.solvers.quantile.ties import Ties


@dataclass(frozen=True, eq=False)
class SharesBelow:
    """F(q) = mean(below) in each group, with the points q held where they were estimated."""

    sample: Sample
    groups: Sequence[Integers | slice]
    below: Sequence[Numbers]
    """For each group, rows × points: how much of the row is at or below the point."""

    @cached_property
    def value(self) -> Floats:
        return self.replicate(self.sample.weights[None]).ravel()

    def replicate(self, weights: Floats) -> Floats:
        parts = (np.maximum(weights[:, rows], 0.0) for rows in self.groups)
        pairs = zip(parts, self.below, strict=True)
        return np.hstack([part @ below / part.sum(axis=1)[:, None] for part, below in pairs])

    def influence(self) -> Iterator[Floats]:
        shares = self.value.reshape(len(self.groups), -1)
        for rows, below, share in zip(self.groups, self.below, shares, strict=True):
            influence = np.zeros((len(self.sample.weights), len(share)))
            influence[rows] = (below - share) / self.sample.weights[rows].sum()
            yield influence

    def estimate(self, df: Floats | None = None) -> Estimate:
        return self.sample.estimate(self, Blocks({"shares": self.value.shape}).labels, df)


def half_width(shares: Estimate, confidence: float = 0.95) -> Floats:
    """t · SE(F(q)): how far Woodruff's interval reaches on the scale of levels."""
    return t_quantile(shares.df, confidence) * shares.std_error


class SampleQuantiles:
    """The quantiles of y at every level in the first group, then in the second, and so on."""

    def __init__(
        self,
        sample: Sample,
        y: Floats,
        groups: Sequence[Integers | slice],
        levels: Floats,
        df: Floats | None = None,
    ) -> None:
        members = (np.arange(len(y))[rows] if isinstance(rows, slice) else rows for rows in groups)
        self._groups = [rows[np.argsort(y[rows])] for rows in members]
        self._levels, self._df, self.shape = levels, df, (len(groups), len(levels))
        self.distributions = [
            Distribution.of_sorted(y[rows], sample.weights[rows]) for rows in self._groups
        ]
        values = [distribution.quantile(levels) for distribution in self.distributions]
        self.value: Floats = np.concatenate(values)
        below = [y[rows, None] <= at for rows, at in zip(self._groups, values, strict=True)]
        self._shares = SharesBelow(sample, self._groups, below)

    @cached_property
    def shares(self) -> Estimate:
        """The share at or below each quantile."""
        return self._shares.estimate(self._df)

    def replicate(self, weights: Floats) -> Floats:
        values = np.empty((len(weights), len(self._groups), len(self._levels)))
        for index, (rows, full) in enumerate(zip(self._groups, self.distributions, strict=True)):
            for own, out in zip(np.maximum(weights[:, rows], 0.0), values, strict=True):
                out[index] = Distribution.of_sorted(full.values, own).quantile(self._levels)
        return values.reshape(len(weights), -1)

    def influence(self) -> Iterator[Floats]:
        # z(q) = −z(F(q)) dQ/dτ, with the slope taken across Woodruff's 95% interval.
        for rows, distribution, at, reach, influence in zip(
            self._groups,
            self.distributions,
            self.value.reshape(self.shape),
            half_width(self.shares).reshape(self.shape),
            self._shares.influence(),
            strict=True,
        ):
            heaps = Heaps(Ties.of(distribution.values).heaps(self._shares.sample.weights[rows]))
            slope = sparsity(distribution, distribution.share(at), reach, heaps)
            # At the largest value F(q) is 1 under any weights, which says nothing of q's error.
            yield -influence * np.where(at < distribution.values[-1], slope, np.nan)
