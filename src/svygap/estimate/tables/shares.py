"""What Table 1 and a two-way table share: the cells behind their test, and NCHS's marks."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from svygap.columns import levels
from svygap.design.sample import FEW_DF, Sample
from svygap.estimate.descriptive.standard import band_text
from svygap.estimate.domains import CellTotals
from svygap.inference.estimate import Estimate, label_grid
from svygap.labels import Label
from svygap.results import references
from svygap.results.document import label_text
from svygap.results.references import citing

RELIABILITY = citing(
    "Percentages were judged by the presentation standards of the National Center for Health "
    "Statistics ({}), which rest on Korn-Graubard intervals ({}).",
    references.PARKER_2017,
    references.KORN_GRAUBARD_1998,
)

_POOLED_TEST = (
    "Over the imputations, the Rao-Scott test was applied to the pooled table, with design effects "
    "from Rubin's total covariance. This extension is svygap's own, and with few imputations its "
    "p-values tend to be too large."
)

_BAND = re.compile(r"([\[(])(-inf|-?\d+\.?\d*), (inf|-?\d+\.?\d*)([\])])")
"""A label that cut() makes, such as "[20, 40)"."""

_MARKS = {"suppress": "†", "review": "‡"}
_MEANINGS = {
    "suppress": "Unreliable: does not meet NCHS's standards for presenting proportions.",
    "review": (
        f"Needs review by NCHS's standards: it is 0 or 100%, or has fewer than {FEW_DF} degrees of "
        "freedom."
    ),
}


def cell_shares(sample: Sample, rows: pd.Series, columns: pd.Series) -> Estimate:
    """Each cell's share of the whole, as `rao_scott_test` takes them."""
    (row, down), (column, across) = levels(rows), levels(columns)
    ones = np.ones((len(rows), 1))
    totals = CellTotals(row * len(across) + column, len(down) * len(across), ones, sample.weights)
    labels = label_grid(row=down, column=across)
    return sample.estimate(totals, labels, then=lambda t: t / t.sum(axis=1, keepdims=True))


def level_text(label: Label) -> str:
    """A category or a group as a paper names it."""
    if isinstance(label, bool | np.bool_):
        return "Yes" if label else "No"
    if band := _BAND.fullmatch(str(label)):
        closed = "left" if band[1] == "[" else "right"
        if (low := float(band[2])) < (high := float(band[3])) and band[1] + band[4] in ("[)", "(]"):
            return band_text(pd.Interval(low, high, closed))
    return label_text(label)


def pooled_test(imputations: int) -> str:
    """What must be said wherever a Rao-Scott test is named."""
    return _POOLED_TEST if imputations > 1 else ""


def marks(verdicts: Iterable[object]) -> dict[int, str]:
    return {at: _MARKS[own] for at, own in enumerate(map(str, verdicts)) if own in _MARKS}


def meanings(verdicts: pd.Series) -> tuple[str, ...]:
    """A footnote for each mark that is used."""
    return tuple(f"{_MARKS[v]} {text}" for v, text in _MEANINGS.items() if (verdicts == v).any())
