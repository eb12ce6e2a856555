"""The figures and further tables that a result offers to a report."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import pandas as pd

from svygap.errors import Note, warn
from svygap.registry.limits import TooLarge
from svygap.results import plots
from svygap.results.about import degrees_in_words, degrees_used
from svygap.results.references import Prose
from svygap.results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Plot:
    """A figure that is yet to be drawn."""

    drawing: Callable[[], "Axes"]
    caption: str
    suffix: str = ""
    """What follows the analysis's name in the names of its files."""
    chart: Callable[[], plots.Chart] | None = None
    """What it shows, by which those of subgroups and models are merged into one."""

    @classmethod
    def of(cls, chart: Callable[[], plots.Chart], caption: str, suffix: str = "") -> Self:
        return cls(lambda: plots.draw(chart()), caption, suffix, chart)

    def draw(self) -> "Axes":
        """The figure. One that is past a limit is left empty, so that the report still stands."""
        try:
            return self.drawing()
        except TooLarge as reason:
            warn("too_large_to_draw", f"The figure is left empty. {reason}")
            empty = plots.axes(None, (7.0, 0.5))
            empty.set_axis_off()
            return empty


@dataclass(frozen=True, eq=False)
class Supplement:
    """A further table: as it is shown, and at full precision."""

    suffix: str
    table: Table
    values: pd.DataFrame
    guide: Prose = field(default_factory=Prose)
    """How to read it."""
    notes: tuple[Note, ...] = ()
    plot: Plot | None = None
    source: object = None
    """The result that it shows, if a report that has that result need not repeat it."""
    is_shown: bool = True
    """If not, a report has it only as a CSV file."""

    @classmethod
    def of_frame(cls, suffix: str, caption: str, values: pd.DataFrame, guide: str = "") -> Self:
        """The leading columns, up to the last that is not numeric, name the rows."""
        numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in values.dtypes]
        keys = max((at + 1 for at, is_number in enumerate(numeric) if not is_number), default=1)
        return cls(suffix, Table.from_frame(caption, spaced(values), keys), values, Prose(guide))

    @classmethod
    def of_estimates(
        cls,
        suffix: str,
        caption: str,
        table: Table,
        tidy: pd.DataFrame,
        guide: Prose,
        notes: tuple[Note, ...],
    ) -> Self:
        if used := degrees_in_words(degrees_used(tidy)):
            guide += f"The intervals and tests use {used}."
        return cls(suffix, replace(table, caption=caption, footnotes=()), tidy, guide, notes)


Supplements = dict[str, Callable[[], Supplement]]
"""Each under the words for what it is a table of. Computing one may raise a `SvygapError`."""


def spaced(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: str(name).replace("_", " "))
