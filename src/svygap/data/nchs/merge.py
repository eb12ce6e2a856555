"""Joins NHANES files to the demographic file, one row to a person."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap.data.nchs.cycles import Cycle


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
    sources: dict[str, set[str]]
    """The components of each column, without those that only repeat part of a larger one."""
    renamed: dict[str, tuple[str, ...]]
    """What became of each name whose values differ between components."""


@dataclass(frozen=True)
class _Variable:
    """A column as one component has it."""

    source: str
    values: pd.Series
    cycles: set[str]
    label: str | None


def merge(components: list[Component]) -> Merged:
    """Join the components to the first, which holds everyone.

    A column in several files becomes one if they agree wherever two have a value, as the weights of
    two fasting files do. Otherwise each keeps its own, as NAME_FILE; the first keeps the name.
    """
    people = _stacked(components[0]).index
    versions: dict[str, list[_Variable]] = {}
    for component in components:
        for name, values in _stacked(component).reindex(people).items():
            having = {c.name: table for c, table in component.tables.items() if name in table}
            label = _last(table.attrs["labels"].get(name) for table in having.values())
            column = _Variable(component.name, values, set(having), label)
            versions.setdefault(name, []).append(column)

    found: dict[str, _Variable] = {}
    renamed = {}
    for name, columns in versions.items():
        if (united := _united(name, columns)) is not None:
            found[name] = united
            continue
        first = components[0].name
        apart = {name if c.source == first else f"{name}_{c.source}": c for c in columns}
        found.update(apart)
        renamed[name] = tuple(apart)

    data = pd.DataFrame({name: column.values for name, column in found.items()}, index=people)
    held = {name: column.cycles for name, column in found.items()}
    labels = {name: column.label for name, column in found.items() if column.label}
    sources = {
        name: _sources([column] if name in renamed else versions.get(name, [column]))
        for name, column in found.items()
    }
    return Merged(data.copy().reset_index(), held, labels, sources, renamed)


def _stacked(component: Component) -> pd.DataFrame:
    stacked = pd.concat({c.name: table for c, table in component.tables.items()}, names=["cycle"])
    stacked.attrs = {}
    return stacked


def _united(name: str, columns: list[_Variable]) -> _Variable | None:
    """One column with the values of all, or None if two of them disagree about a person."""
    values = columns[0].values
    for other in (column.values for column in columns[1:]):
        differ = values.notna() & other.notna() & (values != other)
        if differ.any() and not _one_weight(name, values[differ], other[differ]):
            return None
        values = values.where(values.notna(), other)
    cycles = set().union(*(column.cycles for column in columns))
    return _Variable(columns[0].source, values, cycles, _last(column.label for column in columns))


def _sources(columns: list[_Variable]) -> set[str]:
    """The component with the most values of a column in each cycle."""
    ranked = sorted(columns, key=lambda column: -column.values.count())
    cycles = set().union(*(column.cycles for column in columns))
    return {next(c.source for c in ranked if cycle in c.cycles) for cycle in cycles}


def _one_weight(name: str, first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns are one weight, rounded to different numbers of digits."""
    if not name.startswith("WT") or not first.dtype == second.dtype == float:
        return False
    return np.allclose(first, second, rtol=1e-5, atol=0.5)


def _last(labels: Iterable[str | None]) -> str | None:
    return next(filter(None, reversed(list(labels))), None)
