"""Where the labels of a key lie on the axis of a trend."""

import datetime
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.errors import SvygapError, counted, listing, quoted, suggestion
from svygap.inference.estimate import as_list
from svygap.labels import Label

Given = Mapping[Label, float] | Iterable[float] | None

_NUMERAL = re.compile(r"(-?\d+(?:\.\d+)?)(?: \(provisional.*\))?")
_YEARS = re.compile(r"((?:19|20)\d\d)(?:\s*[-–]\s*(\d\d|\d{4}))?")
_ODD_CYCLES = {(2017, 2020): 2018.6, (2021, 2023): 2022.6}
"""The midpoints of NHANES's January 2017 to March 2020, and August 2021 to August 2023."""
_RELEASES = {*range(1, 11), 12, 66}


@dataclass(frozen=True)
class Scores:
    of: Mapping[Label, float]
    step: str
    """What a difference of 1 is called, such as "year"."""


def scores_of(
    key: str,
    labels: Sequence[Label],
    given: Given,
    orders: Mapping[str, Sequence[Label]],
    is_nhanes: bool = False,
) -> Scores:
    """The scores that were given, or else the natural ones. `orders` are those stated, by key."""
    if given is not None:
        return Scores(_checked(key, labels, given), "unit of the score")
    natural, stated = _natural(key, labels, is_nhanes), _stated(labels, orders.get(key, ()))
    # An order that was stated yields only to times that follow it.
    if natural and stated and natural.step == "year":
        in_order = sorted(labels, key=stated.of.__getitem__)
        stated = None if (np.diff([natural.of[label] for label in in_order]) > 0).all() else stated
    if scores := stated or natural:
        return scores
    example = ", ".join(f"{quoted(label)}: ..." for label in labels[:3])
    raise SvygapError(
        f"The labels of {quoted(key)} ({listing(labels, most=6)}) have no order, so there is no "
        f"trend over them. If they do, give each a number: scores={{{example}"
        f"{', ...' * (len(labels) > 3)}}}. To test for any difference, use "
        f"test_equal({quoted(key)})."
    )


def refusals_among(scores: Collection[float]) -> list[float]:
    """Those such as 7 and 9, or 77 and 99, beyond a run of whole numbers or a wide gap."""
    codes = columns.refusal_codes(max(scores))
    top = max((score for score in scores if score not in codes), default=np.nan)
    found = sorted({score for score in scores if score > top})
    if not found or found[0] <= top + 1:
        return []
    return found if top - 1 in scores or 0 < 2 * top < found[0] >= 55 else []


def _natural(key: str, labels: Sequence[Label], is_nhanes: bool) -> Scores | None:
    if (numbers := _numbers(labels)) is not None:
        if _are_uneven_releases(key, set(numbers)):
            raise SvygapError(
                f"{quoted(key)} holds NHANES's release numbers, in which 66 and 12 are no measure "
                "of time. Use labels such as '2017-2020', as in the column cycle, or give scores=."
            )
        return Scores(dict(zip(labels, numbers, strict=True)), "unit")
    years = _dates(labels) or _midpoints(labels, is_nhanes)
    return None if years is None else Scores(dict(zip(labels, years, strict=True)), "year")


def _stated(labels: Sequence[Label], order: Sequence[Label]) -> Scores | None:
    if not set(labels) <= set(order):
        return None
    return Scores({label: order.index(label) + 1.0 for label in labels}, "level")


def times_of(key: str, labels: Sequence[Label]) -> list[float] | None:
    """The scores of years, cycles or numerals, so that a plot spaces them as a trend does."""
    numbers = _numbers(labels)
    if numbers is None:
        return _midpoints(labels, is_nhanes=False)
    return None if _are_uneven_releases(key, set(numbers)) else numbers


def _checked(key: str, labels: Sequence[Label], given: Any) -> dict[Label, float]:
    if isinstance(given, Mapping | pd.Series):
        scores = dict(given.items())
        for label in (label for label in scores if label not in labels):
            raise SvygapError(
                f"scores= names {quoted(label)}, which is no label of {quoted(key)}. "
                f"{suggestion(label, labels)}"
            )
    elif len(listed := as_list(given)) == len(labels) and not isinstance(given, set):
        scores = dict(zip(labels, listed, strict=True))
    else:
        raise SvygapError(
            f"scores= must map labels to numbers, or list {counted(len(labels), 'number')} for "
            f"{listing(labels)}, in that order."
        )
    if bad := [v for v in scores.values() if not (isinstance(v, Real) and np.isfinite(float(v)))]:
        raise SvygapError(f"Every score must be a finite number; got {listing(bad)}.")
    return {label: float(scores[label]) for label in labels if label in scores}


def _numbers(labels: Sequence[Any]) -> list[float] | None:
    numbers = []
    for label in labels:
        numeral = _NUMERAL.fullmatch(label) if isinstance(label, str) else None
        if not (numeral or (isinstance(label, Real | np.bool_) and np.isfinite(float(label)))):
            return None
        numbers.append(float(numeral[1] if numeral else label))
    return numbers


def _are_uneven_releases(key: str, numbers: set[float]) -> bool:
    return numbers <= _RELEASES and (66 in numbers or (12 in numbers and key.upper() == "SDDSRVYR"))


def _dates(labels: Sequence[Any]) -> list[float] | None:
    if not all(isinstance(label, datetime.date | pd.Period) for label in labels):
        return None
    days = (pd.Timestamp(getattr(label, "start_time", label)).timestamp() for label in labels)
    return [1970 + seconds / (365.25 * 86400) for seconds in days]


def _midpoints(labels: Sequence[Any], is_nhanes: bool) -> list[float] | None:
    """Of spans of calendar years: "1999-2000" is centred on the first day of 2000."""
    spans = []
    for label in labels:
        if not (found := _YEARS.fullmatch(str(label))):
            return None
        first, end = int(found[1]), found[2] or found[1]
        last = first + 1 if end == f"{(first + 1) % 100:02}" else int(end)
        if last < first:  # Such as the month "2005-03".
            return None
        spans.append((first, last))
    is_nhanes |= all(
        span in _ODD_CYCLES or (span[0] % 2, span[1] - span[0]) == (1, 1) for span in spans
    )
    odd = _ODD_CYCLES if is_nhanes else {}
    return [odd.get(span, (sum(span) + 1) / 2) for span in spans]
