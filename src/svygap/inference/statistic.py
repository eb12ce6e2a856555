"""The one idea: every statistic is a function of the weights."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from svygap.arrays import Floats


class Statistic(Protocol):
    """k numbers computed from n weighted rows, already evaluated at the full-sample weights.

    A Taylor design asks for `influence`, a replicate design for `replicate`. The statistic never
    knows which. One that gains nothing from large blocks may set an attribute `largest_block`.
    """

    @property
    def value(self) -> Floats:
        """The k numbers at the full-sample weights. NaN stands for one that has no estimate."""

    def influence(self) -> Iterable[Floats]:
        """The n × k derivatives of `value` in each row's weight, some columns at a time."""

    def replicate(self, weights: Floats) -> Floats:
        """The b × k values for a b × n block of weights, with NaN where a replicate fails.

        Blocks run on several threads at once, so this must not change the statistic.
        """


def largest_block(statistic: Statistic) -> int:
    """The most replicates to give a statistic at once."""
    return getattr(statistic, "largest_block", 64)


@dataclass(frozen=True, eq=False)
class Stacked:
    """Several statistics of the same rows, one after the other."""

    parts: Sequence[Statistic]

    @property
    def value(self) -> Floats:
        return np.concatenate([part.value for part in self.parts])

    @property
    def largest_block(self) -> int:
        return min(map(largest_block, self.parts))

    def influence(self) -> Iterator[Floats]:
        for part in self.parts:
            yield from part.influence()

    def replicate(self, weights: Floats) -> Floats:
        return np.hstack([part.replicate(weights) for part in self.parts])
