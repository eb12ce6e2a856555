"""Labels as flags and TOML keys give them, which is as text, matched to those of the data."""

import unicodedata
from typing import Any

import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, quoted
from svygap.labels import Label
from svygap.registry.options import literal

_TRUTH = {"true": True, "false": False}


def labels_of(data: pd.DataFrame, name: str) -> list[Label]:
    return columns.levels(columns.column(data, name))[1]


def matched(given: Label, labels: list[Label]) -> Label:
    """The label that `given` spells, such as 3.0 for "3"; if there is none, `given` itself."""
    readings = [given]
    if not isinstance(given, str):
        readings.append(str(given))
    elif not given.lstrip().startswith("{"):
        # An accent may be one character or two, according to the system on which it was typed.
        readings += [unicodedata.normalize("NFC", given), unicodedata.normalize("NFD", given)]
        readings.append(_TRUTH.get(given.lower(), literal(given)))
    return next((labels[labels.index(one)] for one in readings if one in labels), given)


def with_matched_keys(given: dict[str, Any], labels: list[Label]) -> dict[Label, Any]:
    result: dict[Label, Any] = {}
    for key, value in given.items():
        if (label := matched(key, labels)) in result:
            raise SvygapError(f"The level {quoted(label)} is given twice. Keep one.")
        result[label] = value
    return result
