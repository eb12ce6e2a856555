"""Estimates in plain words."""

from collections.abc import Callable, Sequence
from enum import Enum

import numpy as np
import pandas as pd

from svygap.inference.wald import WaldTest
from svygap.results.about import degrees_text
from svygap.results.document import estimate_text, number_text, p_value_text, row_decimals
from svygap.results.sentences import capitalised
from svygap.results.wording import Wording

Paragraphs = tuple[str, ...]

MOST_NAMED = 8


class Share(Enum):
    """The units in which a sentence gives a share, times 100, and a difference between shares."""

    PERCENT = "%"
    POINTS = " percentage points"


Unit = Share | str
"""Text only follows the number, which it leaves as it is."""


def stated(row: pd.Series, unit: Unit = "", places: int | None = None) -> str:
    """An estimate and its interval, for a sentence."""
    if np.isnan(row["estimate"]):
        return "undefined"
    if isinstance(unit, Share):
        row = row[["estimate", "std_error", "conf_low", "conf_high"]].astype(float) * 100
        places = percent_places(row_decimals(row) + 2 if places is None else places)
        unit = unit.value
    return estimate_text(row, places, unit)


def level_text(value: float, places: int, is_share: bool) -> str:
    """An estimate without its interval."""
    if is_share:
        return number_text(100 * value, percent_places(places)) + "%"
    return number_text(value, places)


def percent_places(places: int) -> int:
    """One decimal, unless the share itself would be given to five or more."""
    return max(1, places - 3)


def place(row: pd.Series, keys: Sequence[str], wording: Wording) -> str:
    """The keys of a row in words, such as "women, education “College”"."""
    return ", ".join(wording.level(key, row[key]) for key in keys if pd.notna(row[key]))


def stated_for(row: pd.Series, keys: Sequence[str], wording: Wording, unit: Unit = "") -> str:
    return " for ".join(filter(None, [stated(row, unit), place(row, keys, wording)]))


def p_clause(p_value: float) -> str:
    """Such as ", p = 0.020", to follow an estimate or a statistic."""
    text = p_value_text(p_value)
    return "" if np.isnan(p_value) else f", p {'< ' + text[1:] if text[0] == '<' else '= ' + text}"


def tested(test: WaldTest) -> str:
    """A test as a sentence, with its p-value as the tables have it."""
    df = f"{test.df_numerator}, {degrees_text(test.df_denominator)}"
    return (
        f"Wald test that {test.hypothesis}: F({df}) = {test.statistic:.2f}{p_clause(test.p_value)}."
    )


def shortened(paragraphs: Sequence[str]) -> Paragraphs:
    """A finding, cut short if there is too much to read."""
    if len(paragraphs) <= MOST_NAMED:
        return tuple(paragraphs)
    return (*paragraphs[:3], f"The tables have {len(paragraphs) - 3:,} more.")


def ranges(
    tidy: pd.DataFrame, title: str, wording: Wording, unit: Callable[[str], Unit]
) -> Paragraphs:
    """A finding that is true of any table: the lowest and highest estimate of each term."""
    tidy, sentences = tidy.dropna(subset="estimate"), []
    keys = list(tidy.columns)[: list(tidy.columns).index("term")]
    for term, rows in tidy.groupby("term", sort=False):
        ends = rows["estimate"].agg(["idxmin", "idxmax"])
        low, high = (stated_for(rows.loc[at], keys, wording, unit(str(term))) for at in ends)
        span = (
            f"estimate is {low}" if len(rows) == 1 else f"lowest is {low}, and the highest {high}"
        )
        subject = title if tidy["term"].nunique() == 1 else capitalised(wording.term(term))
        sentences.append(f"{subject}: the {span}.")
    return shortened(sentences) or ("None of the estimates is defined.",)
