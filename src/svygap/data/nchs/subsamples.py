"""The caveat on NHANES files that cover a narrower sample than the weight stands for."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap.arrays import Booleans
from svygap.data.nchs.cycles import Cycle
from svygap.data.nchs.merge import Component, Merged
from svygap.data.nchs.weights import ChosenWeights, forms, four_year_cycles, weight_columns
from svygap.design.caveats import Use
from svygap.errors import Note, Notes

_EXAM = "WTMEC2YR"
_ENOUGH_ROWS = 30
_MOST = 0.6
"""A random subsample has at most half of the people; other files lose far fewer."""
_SECOND_DAY = ("DR2", "DS2")
"""The files of the second day of diet, which carry the first day's weight too."""


@dataclass(frozen=True)
class _Weight:
    name: str
    people: int
    """How many have a positive one."""


@dataclass(frozen=True, eq=False)
class _File:
    """A file whose own weight is not the one in use."""

    name: str
    variables: frozenset[str]
    holds: Booleans
    """Which people of the whole sample it has a row for."""
    own: dict[Cycle, _Weight]

    def is_read(self, use: Use) -> bool:
        if self.variables & use.columns:
            return True
        # A column made in Python has no recipe, but its values show which people it came from.
        narrow = self.holds[use.whole["weight"].to_numpy() > 0].mean() < _MOST
        return bool(narrow and len(use.rows) >= _ENOUGH_ROWS and self.holds[use.rows].all())


@dataclass(frozen=True, eq=False)
class Subsamples:
    """Warns when an analysis reads a file for which the weight in use does not stand."""

    files: list[_File]
    used: dict[Cycle, _Weight]
    together: list[Cycle]

    def notes(self) -> list[Note]:
        """What the printed design says, for variables whose source cannot be followed."""
        return [
            Note(
                "subsample_weight",
                f"The variables of {file.name} need their own weight; give weights={advice}.",
            )
            for file in self.files
            if self._smaller(file, self.used) and (advice := self._advice([file]))
        ]

    def __call__(self, use: Use, notes: Notes) -> None:
        if not self.files or use.totalled is not None:
            return
        periods = use.whole["cycle"].to_numpy()
        covered = set(periods[use.rows])
        cycles = [cycle for cycle in self.used if cycle.name in covered]
        read = [file for file in self.files if file.is_read(use)]
        if narrower := [file for file in read if self._smaller(file, cycles)]:
            notes.warn(
                "subsample_weight",
                f"This analysis uses {', '.join(file.name for file in narrower)}, with fewer "
                "people than the weight in use stands for. Take the weight of the smallest sample "
                f"involved: weights={self._advice(narrower)}.",
            )
            return
        for file in (file for file in read if file.variables & use.columns):
            shared = [cycle.name for cycle in cycles if cycle in file.own]
            rows = use.domain[np.isin(periods[use.domain], shared)]
            if len(rows) and (share := file.holds[rows].mean()) < _MOST:
                notes.warn(
                    "other_subsample",
                    f"{file.name} is another subsample than the weight's, and holds only "
                    f"{share:.0%} of its people. NCHS has no weight for the overlap of two "
                    "subsamples, so totals are too small and other estimates may be biased.",
                )

    def _smaller(self, file: _File, cycles: Collection[Cycle]) -> bool:
        return any(own.people < self.used[c].people for c, own in file.own.items() if c in cycles)

    def _advice(self, files: list[_File]) -> str:
        """The `weights` argument that takes the smallest sample of each cycle."""
        best = {
            cycle: min(
                [used, *(file.own[cycle] for file in files if cycle in file.own)],
                key=lambda weight: weight.people,
            ).name
            for cycle, used in self.used.items()
        }
        last = next(reversed(best.values()))
        if all(name in forms(last, cycle, self.together) for cycle, name in best.items()):
            return repr("exam" if last.startswith("WTMEC") else last)
        return repr({cycle.name: name for cycle, name in best.items()})


def find_subsamples(
    components: list[Component],
    demo: dict[Cycle, pd.DataFrame],
    merged: Merged,
    variables: Collection[str],
    weighting: ChosenWeights,
) -> Subsamples:
    """The caveat for these components, of whose columns `variables` are kept."""
    together = four_year_cycles(list(demo), weighting.pool)

    def weight(name: str, cycle: Cycle) -> _Weight:
        values = merged.data[name][merged.data["cycle"] == cycle.name]
        return _Weight(name, int((pd.to_numeric(values, errors="coerce") > 0).sum()))

    files = []
    for component in components:
        read = {name for name in variables if component.name in merged.sources[name]}
        tables = component.tables
        if component.name == "MORT":  # It lists everyone, but this column is the examination's.
            read &= {"PERMTH_EXM"}
            tables = {c: table.dropna(subset="PERMTH_EXM") for c, table in tables.items()}
        own = {}
        for cycle, table in tables.items():
            names = _own_weights(component.name, table, cycle, demo[cycle], together)
            names = [n if n in merged.data else f"{n}_{component.name}" for n in names]
            if names and weighting.names[cycle] not in names:
                own[cycle] = weight(names[0], cycle)
        if own and read:
            people = np.concatenate([table.index for table in tables.values()])
            holds = merged.data["SEQN"].isin(people).to_numpy()
            files.append(_File(component.name, frozenset(read), holds, own))
    used = {cycle: weight(name, cycle) for cycle, name in weighting.names.items()}
    return Subsamples(files, used, together)


def _own_weights(
    file: str, table: pd.DataFrame, cycle: Cycle, demo: pd.DataFrame, together: list[Cycle]
) -> list[str]:
    """The weights that suit a file in a cycle, the best first. For an interview's file, none."""
    carried = [name for name in weight_columns(table) if name not in demo]
    if file.removeprefix("P_").startswith(_SECOND_DAY):
        carried = [name for name in carried if name.startswith("WTDR2D")] or carried
    if carried:
        return sorted(carried, key=lambda name: name not in forms(name, cycle, together))
    unexamined = demo.index[demo["RIDSTATR"] == 1] if "RIDSTATR" in demo else demo.index[:0]
    if len(unexamined) and not unexamined.isin(table.index).any():
        return [name for name in forms(_EXAM, cycle, together) if name in demo]
    return []
