"""Standard populations for direct standardisation."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.inference.estimate import as_list
from svygap.labels import Label
from svygap.results.about import Fact, Footnote
from svygap.results.document import label_text
from svygap.results.wording import Wording

# The US 2000 standard population at each age, and at 85 and over: the projection in Day (1996),
# Current Population Reports P25-1130, as NCI gives it at seer.cancer.gov/stdpopulations.
_US_2000 = (
    3_794_901, 3_758_562, 3_773_025, 3_791_001, 3_869_031,  # 0
    3_896_081, 3_917_855, 3_978_143, 3_903_983, 4_223_778,  # 5
    4_230_322, 4_027_959, 3_941_299, 3_923_270, 3_933_929,  # 10
    3_952_423, 3_853_629, 4_012_263, 3_936_904, 4_064_299,  # 15
    4_037_599, 3_764_802, 3_555_718, 3_489_233, 3_409_873,  # 20
    3_421_099, 3_328_203, 3_434_987, 3_450_602, 4_087_176,  # 25
    3_999_004, 3_810_183, 3_774_385, 3_840_938, 4_086_860,  # 30
    4_288_078, 4_349_620, 4_469_476, 4_290_207, 4_782_575,  # 35
    4_666_685, 4_493_582, 4_487_560, 4_424_004, 4_407_398,  # 40
    4_268_017, 4_033_859, 3_958_468, 3_681_489, 3_863_960,  # 45
    3_720_935, 3_504_329, 3_475_657, 3_754_218, 2_769_220,  # 50
    2_749_739, 2_786_795, 2_947_472, 2_404_462, 2_418_766,  # 55
    2_259_141, 2_179_759, 2_132_873, 2_030_730, 2_051_769,  # 60
    2_033_933, 1_862_107, 1_849_893, 1_788_769, 1_875_238,  # 65
    1_843_087, 1_784_744, 1_802_080, 1_674_285, 1_621_378,  # 70
    1_610_943, 1_530_137, 1_450_062, 1_456_186, 1_367_231,  # 75
    1_172_978, 1_065_672, 963_587, 890_893, 807_104,  # 80
    4_259_173,  # 85
)  # fmt: skip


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
    _levels: tuple[Label, ...]
    _shares: Floats

    def __init__(self, variable: str, shares: Mapping[Any, float] | pd.Series) -> None:
        if not isinstance(shares, Mapping | pd.Series):
            raise SvygapError("Give the standard population as {level: count or share, ...}.")
        levels = tuple(shares.keys())
        values = columns.numbers(pd.Series([v for _, v in shares.items()]), "A standard's shares")
        if not 0 < len(set(levels)) == len(levels) or not ((values > 0) & (values < np.inf)).all():
            raise SvygapError("A standard needs one positive share for each of its levels.")
        bands = sorted(level for level in levels if isinstance(level, pd.Interval))
        if shared := next(((a, b) for a, b in pairwise(bands) if a.overlaps(b)), None):
            raise SvygapError(
                f"The levels {listing(shared)} of the standard overlap. Give each value one level."
            )
        vars(self).update(variable=variable, _levels=levels, _shares=values / values.sum())

    @classmethod
    def us2000(cls, variable: str, breaks: Sequence[int] = (20, 40, 60)) -> "Standard":
        """The US 2000 standard population, for a column of ages in years.

        Each of `breaks`, from 0 to 85, starts a band, and the last band is open: the default is
        NHANES's 20-39, 40-59 and 60 and over. NHIS uses ``[18, 45, 55, 65, 75]``.

        Examples
        --------
        >>> import svygap as sg
        >>> sg.Standard.us2000("age").shares.round(4).tolist()
        [0.3966, 0.3718, 0.2316]
        """
        starts = as_list(breaks)
        ages = range(len(_US_2000))
        if not starts or not all(age in ages for age in starts) or starts != sorted(set(starts)):
            raise SvygapError(
                f"breaks must be increasing ages among the whole numbers from 0 to {ages[-1]}; "
                f"got {listing(starts) or 'none'}."
            )
        bands = [pd.Interval(a, b, closed="left") for a, b in pairwise([*starts, np.inf])]
        totals = {band: sum(_US_2000[age] for age in ages if age in band) for band in bands}
        return cls(variable, totals)

    @property
    def shares(self) -> pd.Series:
        """The share of each level."""
        return pd.Series(self._shares, index=pd.Index(self._levels, dtype=object), copy=True)

    def __repr__(self) -> str:
        parts = (f"{level} {share:.4f}" for level, share in self.shares.items())
        return f"{self.variable}: {', '.join(parts)}"


def standard_fact(standard: Standard, wording: Wording) -> Fact:
    shares, population = standard.shares, "a population with these shares"
    if all(isinstance(level, pd.Interval) for level in shares.index):
        with contextlib.suppress(SvygapError):
            us2000 = Standard.us2000("", [level.left for level in shares.index]).shares
            if us2000.index.equals(shares.index) and np.allclose(us2000, shares):
                population = "the 2000 US standard population"
    parts = "; ".join(f"{band_text(level)}, {share:.2%}" for level, share in shares.items())
    words = f"{population} ({wording.running.variable(standard.variable)} {parts})"
    template = "Estimates were directly standardised to {}."
    return Footnote("Standardised to", repr(standard), template, words=words)


def band_text(level: Label) -> str:
    if not isinstance(level, pd.Interval):
        return label_text(level)
    low = "over " * level.open_left + label_text(level.left)
    if level.left == -np.inf:
        high = label_text(level.right)
        return f"under {high}" if level.open_right else f"{high} or less"
    if level.right == np.inf:
        return f"{low} or more" if level.closed_left else str(low)
    return f"{low} to {'under ' * level.open_right}{label_text(level.right)}"


def standardised(events: Numbers, bases: Numbers, shares: Floats, axis: int = -1) -> Numbers:
    """Σ_a c_a events_a/bases_a, for the standard's shares c of the levels along `axis`."""
    return np.asarray((np.moveaxis(events / bases, axis, -1) * shares).sum(axis=-1))


def level_codes(standard: Standard, values: pd.Series) -> Integers:
    """The position in `shares` of each value's level. The standard must cover them all."""
    levels = list(standard.shares.index)
    codes, found = columns.levels(values)
    exact = {level: position for position, level in enumerate(levels)}
    places = [exact[label] if label in exact else level_of(label, levels) for label in found]
    positions = np.array([*places, -1])[codes]
    if (positions < 0).any():
        outside = [label for label, place in zip(found, places, strict=True) if place < 0]
        raise SvygapError(
            f"The standard does not cover {listing(outside)} of {quoted(standard.variable)} "
            f"({counted((positions < 0).sum(), 'row')}); its levels are "
            f"{listing(levels)}. Take the subset that it covers, or use other levels."
        )
    return positions


def level_of(label: Label, levels: Sequence[Label]) -> int:
    """The position of the level that is the label or a band around it, or −1."""
    for position, level in enumerate(levels):
        if isinstance(level, pd.Interval) and isinstance(label, int | float):
            if label in level:
                return position
        elif label == level:
            return position
    return -1
