"""What the NHANES and NHIS loaders share: reading a file, and choosing and checking columns."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from svygap.data.read import read
from svygap.errors import SvygapError, counted, listing, quoted, suggestion

Period = TypeVar("Period", str, int)
"""A cycle of NHANES, or a year of NHIS."""


def as_list(given: Any) -> list[Any]:
    """An argument that may be one item or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if several else [given]


def require_flag(name: str, given: object) -> None:
    """Refuse a switch that is not True or False."""
    if given not in (True, False):
        raise SvygapError(f"{name} must be True or False; got {quoted(given)}.")


def column_names(path: Path) -> list[str]:
    """The names of a file's columns in upper case, as in NCHS's codebooks."""
    return [name.upper() for name in read(path, rows=1)]


def read_table(path: Path, required: Iterable[str], only: list[str] | None = None) -> pd.DataFrame:
    """A file, or `only` some of its columns, with their names in upper case."""
    table = read(path, columns=only)
    labels = {name.upper(): label for name, label in table.attrs.get("labels", {}).items()}
    # The copy joins the columns in blocks, without which pandas warns when one is added.
    table = table.rename(columns=str.upper).copy()
    table.attrs = {"labels": labels}
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()]
        raise SvygapError(f"{path} has several columns called {listing(repeated)}. Keep one.")
    require_columns(table, required, path)
    return table


def require_columns(table: pd.DataFrame, names: Iterable[str], path: Path) -> None:
    """Refuse a file that lacks a column, or a value in it, that everything else depends on."""
    for name in names:
        if name not in table:
            raise SvygapError(
                f"{path} has no column {quoted(name)}, so it is not the file of people that NCHS "
                "gives that name. Use NCHS's own file, or open this one with svygap.read()."
            )
        if missing := table[name].isna().sum():
            raise SvygapError(
                f"{path} lacks {quoted(name)} in {counted(missing, 'row')}. Download it again."
            )


def wanted_columns(given: object) -> list[str] | None:
    """The `columns` argument in upper case."""
    return None if given is None else [str(name).strip().upper() for name in as_list(given)]


def kept_columns(
    wanted: list[str] | None, always: Iterable[str], held: Collection[str]
) -> list[str]:
    """The columns asked for, and those that the design needs, in the order of the files."""
    if wanted is None:
        return list(held)
    for name in wanted:
        if name not in held:
            raise SvygapError(f"The files have no column {quoted(name)}. {suggestion(name, held)}")
    kept = {*always, *wanted}
    return [name for name in held if name in kept]


def absent_columns(
    held: Mapping[str, set[Period]], periods: list[Period]
) -> dict[str, tuple[Period, ...]]:
    """The cycles or years that lack each column, for the columns that some lack."""
    gaps = {name: tuple(p for p in periods if p not in there) for name, there in held.items()}
    return {name: lacking for name, lacking in gaps.items() if lacking}
