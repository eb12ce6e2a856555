"""NCHS's rules for choosing an NHANES weight and pooling it over cycles."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from svygap import columns
from svygap.data.nchs.cycles import Cycle, by_cycle
from svygap.data.nchs.merge import Merged
from svygap.errors import Notes, SvygapError, listing, quoted

_KINDS = {"exam": "WTMEC2YR", "interview": "WTINT2YR", "fasting": "WTSAF2YR", "dietary": "WTDRD1"}
# One weight's names for two years, for 1999-2002, and for 2017 to March 2020.
_IRREGULAR = (
    ("WTDRD1", "WTDR4YR", "WTDRD1PP"),
    ("WTDR2D", "WTDR2D", "WTDR2DPP"),
)
# A name in a transport file has at most eight characters, so its ending may be cut short:
# WTSA2YR, WTSVOC2Y, WTSSCAF2. A weight that differs between files has a file's name after it.
_ENDINGS = (("2YR", "2Y", "2"), ("4YR", "4Y", "4"), ("PRP", "PR", "PP"))
_NAME = re.compile(r"(?P<stem>WT.*?\D)(?:(?P<years>[2468])(?:YR?)?|PRP?|PP)(?P<file>_.+|)")
_LABEL = re.compile(r"\b([2468]|two|four|six|eight)[ -]?(?:year|yr)", re.IGNORECASE)
_NUMBERS = {"two": 2, "four": 4, "six": 6, "eight": 8}

Request = str | dict[Cycle, str]
"""The name of a weight in any of its forms, or its exact name in each cycle."""


@dataclass(frozen=True)
class ChosenWeights:
    """The weight column of each cycle, and the years that each stands for."""

    names: dict[Cycle, str]
    spans: dict[Cycle, float]
    pool: bool

    def values(self, data: pd.DataFrame) -> pd.Series:
        """Each weight times the years that it stands for, over the years of the population.

        People outside a subsample get 0.
        """
        values = pd.Series(0.0, index=data.index)
        for cycle, name in self.names.items():
            rows = data["cycle"] == cycle.name
            weights = pd.Series(columns.numbers(data.loc[rows, name], quoted(name))).fillna(0)
            if not (weights > 0).any():
                raise SvygapError(f"Nobody in {cycle.name} has a positive {quoted(name)}.")
            values[rows] = weights.to_numpy() * (self.spans[cycle] / self.years(cycle))
        return values

    def description(self) -> str:
        """Which weight was used in which cycle, and how it was scaled."""
        cycles: dict[str, list[str]] = {}
        for cycle, name in self.names.items():
            span, years = self.spans[cycle], self.years(cycle)
            scale = f" × {span:g}/{years:g}" * (not span == years == cycle.years)
            cycles.setdefault(name + scale, []).append(cycle.name)
        parts = (f"{weight} in {', '.join(names)}" for weight, names in cycles.items())
        apart = ", not pooled" * (not self.pool and len(self.names) > 1)
        return f"The weight is NHANES's {'; '.join(parts)}{apart}."

    def years(self, cycle: Cycle) -> float:
        """Those of the population that a cycle's weights help to stand for."""
        return sum(each.years for each in self.names) if self.pool else cycle.years


def read_request(given: object, cycles: list[Cycle]) -> Request:
    """The `weights` argument, checked before any file is fetched."""
    request: Request
    if isinstance(given, Mapping):
        named = by_cycle(given, "weights")
        if lacking := [cycle.name for cycle in cycles if cycle not in named]:
            raise SvygapError(f"weights names no weight for {listing(lacking)}. Add it.")
        request = {cycle: named[cycle] for cycle in cycles}
    else:
        request = _KINDS.get(str(given).strip().lower(), str(given).strip().upper())
    for name in [request] if isinstance(request, str) else request.values():
        if not name.startswith("WT"):
            raise SvygapError(
                f"weights must be one of {listing(_KINDS)}, or the name of a weight such as "
                f"'WTSA2YR'; got {quoted(given if isinstance(given, str) else name)}."
            )
    return request


def choose_weights(
    request: Request, cycles: list[Cycle], pool: bool, merged: Merged, notes: Notes
) -> ChosenWeights:
    """The weighting that is asked for, from the weights that the files hold."""
    together = four_year_cycles(cycles, pool)
    names = {}
    for cycle in cycles:
        there = weight_columns(name for name, held in merged.held.items() if cycle.name in held)
        asked = forms(request, cycle, together) if isinstance(request, str) else [request[cycle]]
        if not (found := [name for name in asked if name in there]):
            raise SvygapError(
                f"The files of {cycle.name} have no weight {quoted(asked[0])}, only "
                f"{listing(there)}. Add the file that carries it, or name each cycle's own with "
                "weights={cycle: name, ...}."
            )
        names[cycle] = found[0]
    spans = {c: max(c.years, _span(name, merged.labels.get(name, ""))) for c, name in names.items()}

    four_years = [cycle for cycle in cycles if cycle.start <= 2001 and spans[cycle] == 4]
    if four_years and four_years != together:
        raise SvygapError(
            f"{quoted(names[four_years[0]])} is a four-year weight, which holds only if both "
            "1999-2000 and 2001-2002 use it. Pool those two, or take the two-year weight."
        )
    if any(spans[cycle] == cycle.years for cycle in together):
        notes.warn(
            "no_four_year_weight",
            "1999-2000 and 2001-2002 are pooled without a four-year weight, which NCHS requires "
            "because their two-year weights rest on different censuses.",
        )
    for cycle, name in names.items():
        years = sum(c.years for c in cycles if names[c] == name) if pool else cycle.years
        if years < spans[cycle]:
            notes.add(
                "weight_of_more_years",
                f"NCHS made {name} for {spans[cycle]:g} years together. Scaled up for fewer, it "
                "matches their population only roughly.",
            )
    return ChosenWeights(names, spans, pool)


def four_year_cycles(cycles: list[Cycle], pool: bool) -> list[Cycle]:
    """The cycles that need a four-year weight.

    The two-year weights of 1999-2000 rest on the census of 1990 and later ones on that of 2000, so
    NCHS made four-year weights for the first two cycles together.
    """
    early = [cycle for cycle in cycles if cycle.start <= 2001]
    return early if pool and len(early) == 2 else []


def forms(name: str, cycle: Cycle, together: list[Cycle]) -> list[str]:
    """The names that a weight may have in a cycle, the likeliest first."""
    kind = 1 if cycle in together else 2 if cycle.letter == "P" else 0
    for family in _IRREGULAR:
        if name in family:
            return [family[kind]]
    if not (parts := _NAME.fullmatch(name)) or parts["years"] in ("6", "8"):
        return [name]
    regular = [parts["stem"] + end for end in _ENDINGS[kind]]
    found = [f"{form}{parts['file']}" for form in regular if len(form) <= 8]
    # Later cycles have a few four-year weights with no two-year form.
    return [*found, name] if cycle.start > 2001 or not found else found


def weight_columns(names: Iterable[str]) -> list[str]:
    """The names that are weights, without the numbered replicate weights of the first cycles."""
    return [name for name in names if name.startswith("WT") and not re.search(r"\d\d$", name)]


def _span(name: str, label: str) -> float:
    """The years that a weight stands for by its name or label, or 0 if neither says."""
    named, said = _NAME.fullmatch(name), _LABEL.search(label)
    years = named["years"] if named else None
    # A bare digit, as in WTSSCAF4, could be part of the analyte's name, so the label comes first.
    if said and not (years and f"{years}Y" in name):
        return float(_NUMBERS.get(said[1].lower(), said[1]))
    return float(years or 0)
