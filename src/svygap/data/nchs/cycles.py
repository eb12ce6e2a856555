"""The cycles of continuous NHANES, and the names that files and weights have in each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from svygap.data.nchs.tables import as_list
from svygap.errors import SvygapError, listing, quoted


@dataclass(frozen=True)
class Cycle:
    """One release of NHANES."""

    name: str
    letter: str
    """The mark of its files: BMX_J, but P_BMX, and mostly plain BMX for A."""
    release: int
    """Its code in SDDSRVYR."""
    years: float = 2.0

    @property
    def start(self) -> int:
        return int(self.name[:4])


_CYCLES = {
    cycle.name: cycle
    for cycle in (
        *(
            Cycle(f"{1999 + 2 * at}-{2000 + 2 * at}", letter, at + 1)
            for at, letter in enumerate("ABCDEFGHIJ")
        ),
        Cycle("2017-2020", "P", 66, years=3.2),
        Cycle("2021-2023", "L", 12),
    )
}

# Before 2005, laboratory files were numbered, and before 2003 there was one day of diet.
_EARLY_NAMES = {
    "ALB_CR": {"A": "LAB16", "B": "L16_B", "C": "L16_C"},
    "BIOPRO": {"A": "LAB18", "B": "L40_B", "C": "L40_C"},
    "CBC": {"A": "LAB25", "B": "L25_B", "C": "L25_C"},
    "CRP": {"A": "LAB11", "B": "L11_B", "C": "L11_C"},
    "DR1TOT": {"A": "DRXTOT", "B": "DRXTOT_B"},
    "GHB": {"A": "LAB10", "B": "L10_B", "C": "L10_C"},
    "GLU": {"A": "LAB10AM", "B": "L10AM_B", "C": "L10AM_C"},
    "HDL": {"A": "LAB13", "B": "L13_B", "C": "L13_C"},
    "TCHOL": {"A": "LAB13", "B": "L13_B", "C": "L13_C"},
    "TRIGLY": {"A": "LAB13AM", "B": "L13AM_B", "C": "L13AM_C"},
}


def read_cycles(given: object) -> list[Cycle]:
    """The cycles asked for, in order of time. No person may be in two of them."""
    cycles = sorted(map(_cycle, as_list(given)), key=lambda cycle: cycle.name)
    names = [cycle.name for cycle in cycles]
    if not names:
        raise SvygapError(f"Give at least one cycle of {listing(_CYCLES, most=20)}.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise SvygapError(f"The cycles repeat {listing(repeated)}. Give each once.")
    if {"2017-2018", "2017-2020"} <= set(names):
        raise SvygapError(
            "The cycles '2017-2018' and '2017-2020' overlap: everyone in the first is in the "
            "second, under another SEQN. Keep one of them."
        )
    return cycles


def by_cycle(given: Mapping[Any, Any], what: str) -> dict[Cycle, str]:
    """A mapping from cycles to NCHS's names, which are in upper case."""
    if not all(isinstance(name, str) for name in given.values()):
        raise SvygapError(f"Give {what} as {{cycle: name, ...}}; got {given!r}.")
    return {_cycle(cycle): name.strip().upper() for cycle, name in given.items()}


def file_names(given: object, cycles: list[Cycle]) -> dict[Cycle, list[str]]:
    """The names that a file may have in each cycle, from its stem or from {cycle: name}."""
    if not isinstance(given, Mapping):
        return {cycle: _names_in(cycle, stem(given)) for cycle in cycles}
    named = by_cycle(given, "a file whose name changes")
    if not (names := {cycle: [f"{stem(named[cycle])}.xpt"] for cycle in cycles if cycle in named}):
        raise SvygapError(f"The file {given!r} is in none of the cycles asked for.")
    return names


def stem(given: object) -> str:
    """A file's name as NCHS writes it, without ".xpt"."""
    name = given.strip().upper().removesuffix(".XPT") if isinstance(given, str) else ""
    if not re.fullmatch("[A-Z0-9_]+", name):
        raise SvygapError(
            f"{quoted(given)} is not the name of an NHANES file. Give names such as ['BMX', "
            "'SMQ'], and say where the files are with folder=."
        )
    return name


def home(name: str, cycle: Cycle) -> Cycle:
    """The cycle under which NCHS keeps a file: one that spans several is under the first."""
    marked = re.fullmatch(r".+_([A-JL])\.xpt", name)
    return next((c for c in _CYCLES.values() if marked and c.letter == marked[1]), cycle)


def _cycle(given: object) -> Cycle:
    name = re.sub(r"\s*[-–_]\s*", "-", str(given).strip())
    if name not in _CYCLES:
        raise SvygapError(
            f"NHANES has no cycle {quoted(given)}. Choose from {listing(_CYCLES, most=20)}."
            + (" 2019 to March 2020 is only released within '2017-2020'." * name.startswith("2019"))
        )
    return _CYCLES[name]


def _names_in(cycle: Cycle, name: str) -> list[str]:
    if marked := re.fullmatch("(?P<letter>P)_(?P<stem>.+)", name) or re.fullmatch(
        "(?P<stem>.+)_(?P<letter>[A-JL])", name
    ):
        if marked["letter"] != cycle.letter:
            raise SvygapError(
                f"{quoted(name)} is not a file of {cycle.name}. Give {quoted(marked['stem'])}, "
                "and each cycle's own file is found. If this one covers that cycle too, give "
                f"{{{cycle.name!r}: {name!r}}}."
            )
        names = [name]
    elif cycle.letter in _EARLY_NAMES.get(name, ()):
        names = [_EARLY_NAMES[name][cycle.letter]]
    elif cycle.letter == "A":
        names = [name, f"{name}_A"]
    else:
        names = [f"P_{name}" if cycle.letter == "P" else f"{name}_{cycle.letter}"]
    return [f"{name}.xpt" for name in names]
