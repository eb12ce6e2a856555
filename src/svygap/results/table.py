"""`Table`: typed columns of unrounded numbers, and the text of each kind of cell."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from svygap.results import latex, office, render
from svygap.results.document import (
    TextTable,
    decimals,
    interval_text,
    label_text,
    number_text,
    p_value_text,
)

CellKind = Literal[
    "label",
    "plain",
    "number",
    "estimate",
    "interval",
    "p_value",
    "estimate_and_error",
    "estimate_and_interval",
    "summary",
]


def _plain_text(value: object, _: int) -> str:
    if isinstance(value, float):
        return number_text(value, decimals(math.nan, value))
    return f"{value:,}" if type(value) is int else label_text(value)


def _with_error(estimate: float, error: float, places: int) -> str:
    text = number_text(estimate, places)
    return text if math.isnan(estimate) else f"{text} ({number_text(error, places)})"


def _with_interval(estimate: float, low: float, high: float, places: int) -> str:
    return f"{number_text(estimate, places)} ({interval_text(low, high, places)})"


def _summary(n: float, value: float, spread: float, low: float, high: float, places: int) -> str:
    """A count with a percentage, or a value with its spread or range: whichever the row has."""
    if not math.isnan(n):
        return number_text(n, 0) + ("" if math.isnan(value) else f" ({number_text(value, places)})")
    if math.isnan(low):
        return _with_error(value, spread, places)
    return _with_interval(value, low, high, places)


_CELL_TEXT: dict[CellKind, Callable[..., str]] = {
    "label": lambda label, _: label_text(label),
    "plain": _plain_text,
    "number": number_text,
    "estimate": number_text,
    "interval": interval_text,
    "p_value": lambda p_value, _: p_value_text(p_value),
    "estimate_and_error": _with_error,
    "estimate_and_interval": _with_interval,
    "summary": _summary,
}


@dataclass(frozen=True, eq=False)
class TableColumn:
    """One printed column. The "label" columns come first, and name the rows.

    A "plain" value is a count, a word or a number shown to four digits. A "number", such as a
    design effect, keeps its `places` whatever digits are asked for the estimates.
    """

    header: str
    kind: CellKind
    values: pd.DataFrame
    """A column for each number in a cell, such as the two limits of an interval."""
    places: int | Sequence[int] = 0
    """Decimal places, for all rows or for each."""
    span: str = ""
    """A header above this column and its neighbours that have the same."""
    words: Mapping[int, str] = field(default_factory=dict)
    """What some rows show in place of their numbers, such as "reference"."""
    marks: Mapping[int, str] = field(default_factory=dict)
    """The signs, such as a dagger, that follow some rows' numbers and refer to a footnote."""

    def cells(self) -> list[str]:
        parts = (part.tolist() for _, part in self.values.items())
        places = np.broadcast_to(self.places, len(self.values)).tolist()
        rows = enumerate(zip(*parts, places, strict=True))
        text = _CELL_TEXT[self.kind]
        shown = (self.words[at] if at in self.words else text(*row) for at, row in rows)
        return [cell + self.marks.get(at, "") for at, cell in enumerate(shown)]


def label_columns(keys: pd.DataFrame) -> list[TableColumn]:
    return [TableColumn(str(name), "label", key.to_frame()) for name, key in keys.items()]


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table for a paper. It holds its numbers in full, and rounds them only to show them."""

    caption: str
    columns: tuple[TableColumn, ...]
    footnotes: tuple[str, ...] = ()
    indented: frozenset[int] = frozenset()
    """The rows that belong under an earlier one, as a variable's categories do."""

    @classmethod
    def from_frame(cls, caption: str, frame: pd.DataFrame, keys: int) -> "Table":
        """Show a frame whose first `keys` columns name its rows."""
        rest = (replace(column, kind="plain") for column in label_columns(frame.iloc[:, keys:]))
        return cls(caption, (*label_columns(frame.iloc[:, :keys]), *rest))

    def to_frame(self) -> pd.DataFrame:
        """The rows of the table with unrounded numbers, under the column names of `tidy()`."""
        parts = [column.values.reset_index(drop=True) for column in self.columns]
        return pd.concat(parts, axis=1)

    def to_html(self) -> str:
        """An HTML table."""
        return render.html_block([render.html_table(self.rounded())])

    def to_markdown(self) -> str:
        """A pipe table, for GitHub, Quarto or pandoc."""
        return render.markdown_table(self.rounded()) + "\n"

    def to_latex(self) -> str:
        """LaTeX that needs booktabs and longtable, and fits the text width of `article`."""
        return latex.latex_table(self.rounded()) + "\n"

    def to_docx(self, path: str | os.PathLike[str]) -> Path:
        """Write a Word document that holds the table, and return its path.

        A file that is there is replaced, and stays as it was if writing fails.
        """
        from svygap.results.word import Manuscript

        target, manuscript = office.destination(path, ".docx"), Manuscript()
        manuscript.table(self.rounded())
        return office.save(target, manuscript.content(self.caption))

    def to_excel(self, path: str | os.PathLike[str]) -> Path:
        """Write an Excel workbook with each number unrounded in its own cell, and return its path.

        A file that is there is replaced, and stays as it was if writing fails.
        """
        from svygap.results.excel import as_workbook

        target = office.destination(path, ".xlsx")
        return office.save(target, as_workbook({"Table": self}, self.caption))

    def __repr__(self) -> str:
        return render.text_table(self.rounded())

    def _repr_html_(self) -> str:
        return self.to_html()

    def rounded(self) -> TextTable:
        """The cells as every printer shows them."""
        return TextTable(
            self.caption,
            spans=tuple(column.span for column in self.columns),
            header=tuple(column.header for column in self.columns),
            rows=tuple(zip(*(column.cells() for column in self.columns), strict=True)),
            keys=sum(column.kind == "label" for column in self.columns),
            footnotes=self.footnotes,
            indented=self.indented,
        )
