"""What a loader knows about its files, held back until an analysis depends on it."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from svygap.arrays import Integers
from svygap.errors import Notes
from svygap.formula.expression import Expression


@dataclass(frozen=True, eq=False)
class Use:
    """What one analysis takes from a design."""

    whole: pd.DataFrame
    """The whole sample, as the loader made it."""
    domain: Integers
    """The positions in it of the domain's rows with a positive weight."""
    rows: Integers
    """Those of them that the analysis uses."""
    expressions: tuple[Expression, ...]
    """All that it evaluates, with what `assign` and `subset` evaluated on the way to that."""
    totalled: Integers | None = None
    """If it counts people, the total to which each of `rows` adds."""

    @property
    def columns(self) -> set[str]:
        """The columns that it reads, however indirectly."""
        return {name for expression in self.expressions for name in expression.variables}


Caveat = Callable[[Use, Notes], None]
"""Adds a note or a warning if the use calls for one."""
