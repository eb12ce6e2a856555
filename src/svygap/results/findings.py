"""Estimates in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from svygap.results.document import estimate_text, label_text
from svygap.results.sentences import capitalised, running
from svygap.results.wording import Wording

Paragraphs = tuple[str, ...]

MOST_NAMED = 8


def stated(row: pd.Series, unit: str = "") -> str:
    """An estimate and its interval, for a sentence."""
    return "undefined" if np.isnan(row["estimate"]) else estimate_text(row, unit=unit)


def place(row: pd.Series, keys: Sequence[str], wording: Wording) -> str:
    """The keys of a row in words, such as "sex female, race Black"."""
    return ", ".join(
        words(row[key])
        if (words := wording.labels_of(key))
        else f"{running(wording.key(key))} {label_text(row[key])}"
        for key in keys
        if pd.notna(row[key])
    )


def stated_for(row: pd.Series, keys: Sequence[str], wording: Wording) -> str:
    return " for ".join(filter(None, [stated(row), place(row, keys, wording)]))


def shortened(paragraphs: Sequence[str]) -> Paragraphs:
    """A finding, cut short if there is too much to read."""
    if len(paragraphs) <= MOST_NAMED:
        return tuple(paragraphs)
    return (*paragraphs[:3], f"The tables have {len(paragraphs) - 3:,} more.")


def ranges(tidy: pd.DataFrame, title: str, wording: Wording) -> Paragraphs:
    """A finding that is true of any table: the lowest and highest estimate of each term."""
    tidy, sentences = tidy.dropna(subset="estimate"), []
    keys = list(tidy.columns)[: list(tidy.columns).index("term")]
    for term, rows in tidy.groupby("term", sort=False):
        ends = rows["estimate"].agg(["idxmin", "idxmax"])
        low, high = (stated_for(rows.loc[at], keys, wording) for at in ends)
        span = f"is {low}" if len(rows) == 1 else f"runs from {low} to {high}"
        subject = title if tidy["term"].nunique() == 1 else capitalised(wording.term(term))
        sentences.append(f"{subject}: the estimate {span}.")
    return shortened(sentences) or ("None of the estimates is defined.",)
