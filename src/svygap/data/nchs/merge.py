"""Joins NHANES files to the demographic file, one row to a person."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from svygap.data.nchs.cycles import Cycle
from svygap.errors import Notes, listing


@dataclass(frozen=True)
class Component:
    """One kind of file, such as BMX, in the cycles that have it. Tables are indexed by SEQN."""

    name: str
    tables: dict[Cycle, pd.DataFrame]


@dataclass(frozen=True)
class Merged:
    """Everyone in the demographic files, with the columns of all components."""

    data: pd.DataFrame
    held: dict[str, set[str]]
    """The cycles that have each column."""
    labels: dict[str, str]


@dataclass(frozen=True)
class _Column:
    """A column as one component has it."""

    source: str
    values: pd.Series
    cycles: set[str]
    label: str | None


def merge(components: list[Component], wanted: list[str] | None, notes: Notes) -> Merged:
    """Join the components to the first, which holds everyone.

    A column in several files becomes one if they agree wherever two have a value, as the weights of
    two fasting files do. Otherwise each keeps its own, as NAME_FILE; the first keeps the name.
    """
    people = _stacked(components[0]).index
    versions: dict[str, list[_Column]] = {}
    for component in components:
        for name, values in _stacked(component).reindex(people).items():
            having = {c.name: table for c, table in component.tables.items() if name in table}
            label = _last(table.attrs["labels"].get(name) for table in having.values())
            column = _Column(component.name, values, set(having), label)
            versions.setdefault(name, []).append(column)

    found: dict[str, _Column] = {}
    for name, columns in versions.items():
        if (united := _united(columns)) is not None:
            found[name] = united
            continue
        first = components[0].name
        apart = {name if c.source == first else f"{name}_{c.source}": c for c in columns}
        found.update(apart)
        if wanted is None or name in wanted:
            notes.warn(f"{name} differs between files, so it is kept as {listing(apart)}.")

    data = pd.DataFrame({name: column.values for name, column in found.items()}, index=people)
    held = {name: column.cycles for name, column in found.items()}
    labels = {name: column.label for name, column in found.items() if column.label}
    return Merged(data.copy().reset_index(), held, labels)


def _stacked(component: Component) -> pd.DataFrame:
    stacked = pd.concat({c.name: table for c, table in component.tables.items()}, names=["cycle"])
    stacked.attrs = {}
    return stacked


def _united(columns: list[_Column]) -> _Column | None:
    """One column with the values of all, or None if two of them disagree about a person."""
    values = columns[0].values
    for other in (column.values for column in columns[1:]):
        if (values.notna() & other.notna() & (values != other)).any():
            return None
        values = values.where(values.notna(), other)
    cycles = set().union(*(column.cycles for column in columns))
    return _Column(columns[0].source, values, cycles, _last(column.label for column in columns))


def _last(labels: Iterable[str | None]) -> str | None:
    return next(filter(None, reversed(list(labels))), None)
