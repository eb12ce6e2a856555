"""The named parts of a statistic's values, so that nothing else need know where each one lies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap.arrays import Integers, Numbers


@dataclass(frozen=True)
class Blocks:
    """The name and shape of each part of k values, in their order.

    >>> blocks = Blocks({"means": (2, 2), "slopes": (1,)})
    >>> blocks.split(np.arange(5))
    {'means': array([[0, 1],
           [2, 3]]), 'slopes': array([4])}
    """

    shapes: Mapping[str, tuple[int, ...]]

    @property
    def sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self.shapes.values()]

    @property
    def labels(self) -> pd.DataFrame:
        """Labels for an `Estimate` of the values, whose `part` then takes a block by name."""
        return pd.DataFrame({"block": np.repeat(list(self.shapes), self.sizes)})

    @property
    def places(self) -> dict[str, Integers]:
        """The position of each value among the k, in the shape of its block."""
        return self.split(np.arange(sum(self.sizes)))

    def split(self, values: Numbers) -> dict[str, Numbers]:
        """Each block in its own shape, after any axes that come before that of the k values."""
        parts = np.split(values, np.cumsum(self.sizes)[:-1], axis=-1)
        return {
            name: part.reshape(*values.shape[:-1], *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def join(self, **parts: Numbers) -> Numbers:
        """The b × k values, from each block with a first axis of length b."""
        ordered = zip((parts[name] for name in self.shapes), self.sizes, strict=True)
        return np.hstack([part.reshape(len(part), size) for part, size in ordered])
