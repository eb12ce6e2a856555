"""Tidy tables as CSV and JSON, at full precision."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svygap.report.provenance import Provenance, versions
from svygap.results import account
from svygap.results.result import Result
from svygap.results.titles import name_of

FORMAT_VERSION = 1
"""Of the JSON. It changes only if a key is removed or changes its meaning."""

_SPREADSHEET_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


@dataclass(frozen=True, eq=False)
class Entry:
    """A result under its heading."""

    title: str
    result: Result
    notes: tuple[str, ...] = ()
    """Cautions on what is shown along with the result."""


def as_csv(table: pd.DataFrame) -> str:
    """Numbers that read back exactly, and text in quotes that a spreadsheet will not compute."""
    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(",".join(_csv_cell(_plain(cell)) for cell in row) + "\n" for row in rows)


def as_json(
    entries: Sequence[Entry],
    provenance: Provenance,
    options: dict[str, Any] | None = None,
    **more: Any,
) -> str:
    """The results with their provenance. `options` go to `tidy()`, and `more` become keys."""
    options = options or {}
    inputs = [{"name": i.path.name, "bytes": i.size, "sha256": i.sha256} for i in provenance.inputs]
    whole = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "seed": _plain(provenance.seed),
        "inputs": inputs,
        "confidence": options.get("confidence", 0.95),
        "interval": options.get("interval"),
        "exponentiated": options.get("exponentiate", False),
        **more,
        "results": [_described(entry, options) for entry in entries],
    }
    return json.dumps(whole, indent=2, allow_nan=False) + "\n"


def _described(entry: Entry, options: dict[str, Any]) -> dict[str, Any]:
    result, about = entry.result, entry.result.about
    return {
        "title": name_of(entry.title),
        "finding": " ".join(account.finding(result)),
        "facts": [list(fact) for fact in about.all_facts],
        "counts": [] if about.counts is None else _records(about.counts),
        "flow": _records(result.flow().to_frame()) if about.flow else [],
        "methods": account.methods(result).text,
        "notes": [*about.notes, *entry.notes],
        "estimates": _records(result.tidy(**options)),
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    names = list(map(str, table.columns))
    rows = (map(_json_cell, map(_plain, row)) for row in table.itertuples(index=False))
    return [dict(zip(names, row, strict=True)) for row in rows]


def _plain(cell: Any) -> bool | int | float | str | None:
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    value = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    return value if isinstance(value, bool | int | float) else str(value)


def _json_cell(cell: Any) -> Any:
    # JSON has no infinity, and null would confuse an unbounded interval with a missing one.
    if isinstance(cell, float) and math.isinf(cell):
        return "Infinity" if cell > 0 else "-Infinity"
    return cell


def _csv_cell(cell: bool | int | float | str | None) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else repr(cell)
    if _SPREADSHEET_FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        cell = f"'{cell}"
    return '"' + cell.replace('"', '""') + '"'
