"""The grid on which rates lie: units (a group in an area) by age bands by periods."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Integers
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.inequality.ages import in_age_order
from svygap.inequality.periods import Periods, periods_of
from svygap.inference.estimate import crossed, label_grid
from svygap.labels import Label
from svygap.registry import limits


@dataclass(frozen=True, eq=False)
class Layout:
    """Areas may hold different groups, but every unit has every age band and period."""

    names: dict[str, str]
    """The user's column for each of the keys "area", "group", "age" and "time" that is in use."""
    units: pd.DataFrame
    """The area and group of each unit. With neither key, there is one unit."""
    ages: list[Label]
    times: list[Label]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.units), len(self.ages), len(self.times)

    def labels(
        self, units: pd.DataFrame, terms: Iterable[str], *, by_age: bool = False
    ) -> pd.DataFrame:
        """A row for each of `units`, each age band if asked, each period and each term."""
        inner = {"age": self.ages} if by_age and "age" in self.names else {}
        inner |= {"time": self.times} if "time" in self.names else {}
        return crossed(units, label_grid(**inner, term=terms))

    def areas(self) -> list[Integers]:
        """The units of each area, or all of them as one area."""
        if "area" not in self.units:
            return [np.arange(len(self.units))]
        codes, found = pd.factorize(self.units["area"])
        return [np.flatnonzero(codes == code) for code in range(len(found))]

    def describe(self, cells: Integers, without: str = "") -> str:
        """The first of some cells in words, and how many more there are."""
        first = self.labels(self.units, [""], by_age=True).astype(object).iloc[cells[0]]
        keys = [key for key in self.names if key != without]
        place = ", ".join(f"{self.names[key]} {quoted(first[key])}" for key in keys)
        return place + (f" (and {counted(len(cells) - 1, 'more cell')})" if len(cells) > 1 else "")


def key_columns(**given: str | None) -> dict[str, str]:
    """The keys that the user gave a column for."""
    names = {key: name for key, name in given.items() if name is not None}
    for key, name in names.items():
        if not pd.api.types.is_scalar(name):
            raise SvygapError(f"{key}= takes the name of one column; combine several into one.")
    if len(set(names.values())) < len(names):
        raise SvygapError(f"{listing(names)} must be different columns.")
    return names


def lay_out(data: pd.DataFrame, names: Mapping[str, str]) -> tuple[Layout, Integers, Periods]:
    """The layout of rows without missing keys, the cell of each row, and the periods."""
    roles = [key for key in ("area", "group") if key in names]
    unit, units = columns.combined_levels(data, [names[key] for key in roles])
    none = np.zeros(len(data), dtype=np.intp)
    ages: list[Label] = [None]
    age, periods = none, Periods(none, [None], np.empty(0), "")
    if "age" in names:
        codes, found = columns.levels(data[names["age"]])
        ages = in_age_order(found)
        age = pd.Index(ages, dtype=object).get_indexer(pd.Index(found, dtype=object))[codes]
    if "time" in names:
        periods = periods_of(data[names["time"]])
    limits.ESTIMATES.require(
        "The table of rates",
        groups_and_areas=len(units),
        age_bands=len(ages),
        periods=len(periods.labels),
    )
    layout = Layout(dict(names), units.set_axis(roles, axis=1), ages, periods.labels)
    return layout, (unit * len(ages) + age) * len(periods.labels) + periods.codes, periods


def empty_cells(layout: Layout, cell: Integers) -> Integers:
    return np.flatnonzero(np.bincount(cell, minlength=int(np.prod(layout.shape))) == 0)
