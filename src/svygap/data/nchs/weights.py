"""NCHS's rules for choosing an NHANES weight and pooling it over cycles."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from svygap import columns
from svygap.data.nchs.cycles import Cycle, by_cycle
from svygap.errors import Notes, SvygapError, listing, quoted

_KINDS = {"exam": "WTMEC2YR", "interview": "WTINT2YR", "fasting": "WTSAF2YR", "dietary": "WTDRD1"}
# One weight's names for two years, for 1999-2002, and for 2017 to March 2020.
_IRREGULAR = (
    ("WTDRD1", "WTDR4YR", "WTDRD1PP"),
    ("WTDR2D", "WTDR2D", "WTDR2DPP"),
)
_FOUR_YEARS = re.compile(r"4YR?(_|$)")


@dataclass(frozen=True)
class Weighting:
    """The weight column of each cycle."""

    names: dict[Cycle, str]
    pool: bool

    def pooled(self, data: pd.DataFrame, held: Mapping[str, set[str]]) -> pd.Series:
        """Each weight times the years that it stands for, over the years of all cycles.

        `held` gives the cycles that have each column. People outside a subsample get 0.
        """
        pooled = pd.Series(0.0, index=data.index)
        for cycle, name in self.names.items():
            if cycle.name not in held.get(name, ()):
                there = weight_columns(column for column in held if cycle.name in held[column])
                raise SvygapError(
                    f"The files of {cycle.name} have no weight {quoted(name)}, only "
                    f"{listing(there)}. Add the file that carries it, or name each cycle's own "
                    "with weights={cycle: name, ...}."
                )
            rows = data["cycle"] == cycle.name
            weights = pd.Series(columns.numbers(data.loc[rows, name], quoted(name))).fillna(0)
            if not (weights > 0).any():
                raise SvygapError(f"Nobody in {cycle.name} has a positive {quoted(name)}.")
            pooled[rows] = weights.to_numpy() * (
                self._span(cycle) / self._years if self.pool else 1
            )
        return pooled

    def description(self) -> str:
        """Which weight was used in which cycle, and how it was scaled."""
        cycles: dict[str, list[str]] = {}
        for cycle, name in self.names.items():
            scale = f" × {self._span(cycle):g}/{self._years:g}"
            cycles.setdefault(name + scale * (self.pool and len(self.names) > 1), []).append(
                cycle.name
            )
        parts = (f"{weight} in {', '.join(names)}" for weight, names in cycles.items())
        return f"The weight is NHANES's {'; '.join(parts)}."

    @property
    def _years(self) -> float:
        return sum(cycle.years for cycle in self.names)

    def _span(self, cycle: Cycle) -> float:
        return 4.0 if _FOUR_YEARS.search(self.names[cycle]) else cycle.years


def read_weighting(given: Any, cycles: list[Cycle], notes: Notes, pool: bool = True) -> Weighting:
    """The weighting that the `weights` argument asks for."""
    # The two-year weights of 1999-2000 rest on the census of 1990 and later ones on that of 2000,
    # so NCHS made four-year weights for the first two cycles together.
    early = [cycle for cycle in cycles if cycle.start <= 2001]
    together = early if pool and len(early) == 2 else []
    if isinstance(given, Mapping):
        named = by_cycle(given, "weights")
        if lacking := [cycle.name for cycle in cycles if cycle not in named]:
            raise SvygapError(f"weights names no weight for {listing(lacking)}. Add it.")
        names = {cycle: named[cycle] for cycle in cycles}
    else:
        two, four, prepandemic = _family(given)
        names = {
            c: four if c in together else prepandemic if c.letter == "P" else two for c in cycles
        }
    if strange := [name for name in names.values() if not name.startswith("WT")]:
        raise SvygapError(
            f"weights must be one of {listing(_KINDS)}, or the name of a weight such as "
            f"'WTSA2YR'; got {quoted(given if isinstance(given, str) else strange[0])}."
        )
    four_years = [cycle for cycle in cycles if _FOUR_YEARS.search(names[cycle])]
    if four_years and four_years != together:
        raise SvygapError(
            f"{quoted(names[four_years[0]])} is a four-year weight, which holds only if both "
            "1999-2000 and 2001-2002 use it. Pool those two, or take the two-year weight."
        )
    if together and not four_years:
        notes.warn(
            "1999-2000 and 2001-2002 are pooled without a four-year weight, which NCHS requires "
            "because their two-year weights rest on different censuses."
        )
    return Weighting(names, pool)


def weight_columns(names: Iterable[str]) -> list[str]:
    """The names that are weights, without the numbered replicate weights of the first cycles."""
    return [name for name in names if name.startswith("WT") and not re.search(r"\d\d$", name)]


def _family(given: Any) -> tuple[str, str, str]:
    """A weight's names for two years, for 1999-2002, and for 2017 to March 2020."""
    name = _KINDS.get(str(given).strip().lower(), str(given).strip().upper())
    for family in _IRREGULAR:
        if name in family:
            return family
    if regular := re.fullmatch("(WT.+?)(2YR?|4YR?|PRP?)", name):
        # A name in a transport file has at most eight characters: WTSVOC2Y, WTSVOCPR.
        two, four, prepandemic = (f"{regular[1]}{end}"[:8] for end in ("2YR", "4YR", "PRP"))
        return two, four, prepandemic
    return name, name, name
