"""Standard populations for direct standardisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.inference.estimate import as_list

# The US 2000 standard population (the Census Bureau's projection), by the first age of each band.
# The splits at 2, 6, 9 and 12 are to the nearest thousand.
_US_2000 = {
    0: 3_794_901, 1: 3_759_000, 2: 11_432_619, 5: 3_896_000, 6: 11_800_000, 9: 4_223_840,
    10: 8_258_000, 12: 11_798_779, 15: 11_818_315, 18: 8_001_203, 20: 18_257_225, 25: 17_722_067,
    30: 19_511_370, 35: 22_179_956, 40: 22_479_229, 45: 19_805_793, 50: 17_224_359,
    55: 13_307_234, 60: 10_654_272, 65: 9_409_940, 70: 8_725_574, 75: 7_414_559, 80: 4_900_234,
    85: 4_259_173,
}  # fmt: skip


@dataclass(frozen=True, init=False, eq=False)
class Standard:
    """The share of a standard population in each level of a variable, usually an age band.

    Parameters
    ----------
    variable
        The column that holds the levels.
    shares
        A mapping or Series from level to count or share; they are scaled to sum to 1. If the
        levels are `pandas.Interval`s, a numeric column is put into them.
    """

    variable: str
    _levels: tuple[Any, ...]
    _shares: Floats

    def __init__(self, variable: str, shares: Mapping[Any, float] | pd.Series) -> None:
        if not isinstance(shares, Mapping | pd.Series):
            raise SvygapError("Give the standard population as {level: count or share, ...}.")
        levels = tuple(shares.keys())
        values = columns.numbers(pd.Series([v for _, v in shares.items()]), "A standard's shares")
        if not 0 < len(set(levels)) == len(levels) or not ((values > 0) & (values < np.inf)).all():
            raise SvygapError("A standard needs one positive share for each of its levels.")
        bands = [level for level in levels if isinstance(level, pd.Interval)]
        if shared := next(((a, b) for a, b in combinations(bands, 2) if a.overlaps(b)), None):
            raise SvygapError(
                f"The levels {listing(shared)} of the standard overlap. Give each value one level."
            )
        vars(self).update(variable=variable, _levels=levels, _shares=values / values.sum())

    @classmethod
    def us2000(cls, variable: str, breaks: Sequence[int] = (20, 40, 60)) -> "Standard":
        """The US 2000 standard population, for a column of ages in years.

        Each of `breaks` starts a band, and the last band is open: the default is NHANES's 20-39,
        40-59 and 60 and over. NHIS uses ``[18, 45, 55, 65, 75]``.

        Examples
        --------
        >>> import svygap as sg
        >>> sg.Standard.us2000("age").shares.round(4).tolist()
        [0.3966, 0.3718, 0.2316]
        """
        starts = as_list(breaks)
        if not starts or starts != sorted(set(starts) & set(_US_2000)):
            raise SvygapError(
                f"breaks must be increasing ages among {listing(_US_2000, most=30)}; "
                f"got {listing(starts)}."
            )
        bands = [pd.Interval(a, b, closed="left") for a, b in pairwise([*starts, np.inf])]
        totals = {b: sum(n for age, n in _US_2000.items() if age in b) for b in bands}
        return cls(variable, totals)

    @property
    def shares(self) -> pd.Series:
        """The share of each level."""
        return pd.Series(self._shares, index=pd.Index(self._levels, dtype=object), copy=True)

    def __repr__(self) -> str:
        parts = (f"{level} {share:.4f}" for level, share in self.shares.items())
        return f"{self.variable}: {', '.join(parts)}"

    def _codes(self, values: pd.Series) -> Integers:
        """The position in `shares` of each value's level. The standard must cover them all."""
        codes, found = columns.levels(values)
        positions = np.array([self._position(label) for label in found] + [-1])[codes]
        if (positions < 0).any():
            outside = [label for label in found if self._position(label) < 0]
            raise SvygapError(
                f"The standard does not cover {listing(outside)} of {quoted(self.variable)} "
                f"({counted((positions < 0).sum(), 'row')}); its levels are "
                f"{listing(self._levels)}. Take the subset that it covers, or use other levels."
            )
        return positions

    def _position(self, label: Any) -> int:
        for position, level in enumerate(self._levels):
            in_band = isinstance(level, pd.Interval) and isinstance(label, int | float)
            if label in level if in_band else label == level:
                return position
        return -1
