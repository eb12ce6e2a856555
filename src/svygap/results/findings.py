"""Estimates in plain words."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum

import numpy as np
import pandas as pd

from svygap.inference.wald import WaldTest
from svygap.results.about import About, degrees_text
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


def spans(
    tidy: pd.DataFrame, about: About, unit: Callable[[str], Unit]
) -> Iterator[tuple[pd.Series, str]]:
    """The lowest and highest of each set of rows that measure one thing, with the first row."""
    keys, wording = _keys(tidy), about.wording
    varying = {key for key in keys if tidy[key].nunique() > 1}
    # Within one distribution, categories can be ranked. Across groups, only one at a time can.
    parts = about.categories if varying - set(about.categories) else ()
    apart = [key for key in keys if key in parts or wording.labels_of(key)]
    others = [key for key in keys if key not in apart]
    for _, rows in tidy.groupby([*apart, "term"], sort=False, dropna=False, observed=True):
        first, own = rows.iloc[0], unit(rows["term"].iloc[0])
        ends = rows["estimate"].agg(["idxmin", "idxmax"])
        low, high = (stated_for(rows.loc[at], others, wording, own) for at in ends)
        span = f"the lowest is {low}, and the highest {high}" if len(rows) > 1 else low
        where = place(first, [key for key in apart if key != "of"], wording)
        if where:
            span = f"for {where}, {'it is ' * (len(rows) == 1)}{span}"
        yield first, span


def ranges(tidy: pd.DataFrame, about: About, unit: Callable[[str], Unit]) -> Paragraphs:
    """A finding that is true of any table: the lowest and highest estimate of each term."""
    tidy = tidy.dropna(subset="estimate")

    def subject(row: pd.Series) -> str:
        if about.measures:
            return capitalised(_measured(row, about).removeprefix("the "))
        is_alone = tidy["term"].nunique() == 1
        return about.title if is_alone else capitalised(about.wording.term(row["term"]))

    sentences = [
        f"{subject(row)}: {'the estimate is ' * (not span.startswith(('the ', 'for ')))}{span}."
        for row, span in spans(tidy, about, unit)
    ]
    return shortened(sentences) or ("None of the estimates is defined.",)


def comparisons(tidy: pd.DataFrame, about: About, unit: Callable[[str], Unit]) -> Paragraphs:
    """The finding of a contrast or a trend: each estimate, or their ranges if they are many."""
    if not 0 < len(tidy) <= MOST_NAMED:
        return ranges(tidy, about, unit)
    sentences = []
    for _, row in tidy.iterrows():
        keys = [key for key in _keys(tidy) if key != "of" or _pair(row) not in about.measures]
        where = place(row, keys, about.wording)
        text = f"{_measured(row, about)} is {stated(row, unit(row['term']))}"
        lead = f"For {where}, {text}" if where else capitalised(text)
        sentences.append(f"{lead}{p_clause(row['p_value'])}.")
    return tuple(sentences)


def _keys(tidy: pd.DataFrame) -> list[str]:
    return list(tidy.loc[:, :"term"].columns[:-1])


def _pair(row: pd.Series) -> tuple[object, str]:
    return row.get("of"), row["term"]


def _measured(row: pd.Series, about: About) -> str:
    return about.measures.get(_pair(row), about.measures[row["term"]]).words
