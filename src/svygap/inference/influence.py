"""The forms in which a statistic gives some columns of its influence values.

All stand for an n × c matrix. The last three spare the design from ever holding rows × estimates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from scipy import sparse

from svygap.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class InRows:
    """Columns that are zero outside some rows, as those of one domain are."""

    rows: Integers | slice
    values: Floats


@dataclass(frozen=True, eq=False)
class OnDemand:
    """Columns that are worked out for a run of rows at a time, as a model's scores can be."""

    width: int
    of_rows: Callable[[Integers], Floats]
    """The values of any rows, in any order. It may be asked for the same rows twice."""


Influence: TypeAlias = Floats | InRows | sparse.csr_array | OnDemand
