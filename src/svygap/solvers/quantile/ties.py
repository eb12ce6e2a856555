"""Ties in an outcome: steps of rounding, which can be spread out, and heaps, which cannot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.solvers.kish import effective_size

_GOLDEN = (5**0.5 - 1) / 2
FEWEST_TIED = 5
"""Fewer rows on one value are no heap, whatever their weight."""


def sampling_range(level: Floats | float, count: Floats | float) -> Floats:
    """The width, in levels, of a 95% interval for a quantile of `count` effective rows."""
    return np.asarray(4 * np.sqrt(level * (1 - level) / count))


@dataclass(frozen=True, eq=False)
class Ties:
    """The distinct values of an outcome, which one each row has, and how many rows have each."""

    values: Floats
    codes: Integers
    counts: Integers

    @classmethod
    def of(cls, y: Floats) -> "Ties":
        return cls(*np.unique(y, return_inverse=True, return_counts=True))

    @property
    def matter(self) -> bool:
        """Whether ties are large beside √n/2, the standard error of a median's rank.

        Below 0.6 of that in root mean square, they add under 3% to a quantile's variance.
        """
        others = np.average((self.counts - 1.0) ** 2, weights=self.counts)
        return bool(others > 0.3**2 * len(self.codes))

    def heaps(self, weights: Floats) -> Floats:
        """The values that hold a quantile still: a floor, a top code, or a tie wider than the
        sampling range of its own levels."""
        shares = np.bincount(self.codes, weights) / weights.sum()
        middles = (np.cumsum(shares) - shares / 2).clip(0, 1)
        is_wide = shares > sampling_range(middles, effective_size(weights))
        is_wide[[0, -1]] = True
        return np.compress(is_wide & (self.counts >= FEWEST_TIED), self.values)

    def steps(self) -> Floats:
        """The width that each value was rounded from: the way to the nearer of its neighbours.

        A neighbour has a like number of rows, so a few finer measurements hide no step. A value
        that lacks one on either side, such as a floor or a top code, is exact and has the step 0.
        """
        values, counts = self.values, self.counts
        steps, through = np.zeros(len(values)), np.cumsum(counts)
        least = 2 ** np.log2(np.maximum(counts // 4, 1)).astype(int)
        for size in np.unique(least) if self.matter else ():
            like = np.flatnonzero(counts >= size)
            before, own, after = like[:-2], like[1:-1], like[2:]
            # With many rows in between, the values are separate heaps and not steps of one scale.
            between = through[after] - through[before] - counts[own] - counts[after]
            chosen = (least[own] == size) & (counts[own] > 2) & (between <= 4 * counts[own])
            nearer = np.minimum(values[own] - values[before], values[after] - values[own])
            steps[own[chosen]] = nearer[chosen]
        return steps

    def offsets(self, keys: Sequence[Floats]) -> Floats:
        """A place from −½ to ½ for each row, even among rows alike in value and the last `keys`.

        The places follow the rows' contents, and so neither chance nor the order of the rows.
        """
        offsets = np.empty(len(self.codes))
        offsets[np.lexsort([*keys, self.codes])] = np.arange(len(offsets)) * _GOLDEN % 1 - 0.5
        return offsets
