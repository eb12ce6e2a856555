"""The order of the periods in a time column, and how far apart they are."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.errors import SvygapError, listing, quoted
from svygap.labels import Label


@dataclass(frozen=True, eq=False)
class Periods:
    codes: Integers
    """The period of each row."""
    labels: list[Label]
    """From the earliest to the latest."""
    gaps: Floats
    """From each period to the next: in the column's unit, in days for dates, or else 1."""
    unit: str


def periods_of(values: pd.Series) -> Periods:
    """Read numbers, dates, an ordered categorical, or labels that start with a year."""
    codes, labels = columns.levels(values)
    is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered
    if all(isinstance(label, int | float) for label in labels):
        at, unit = columns.finite_numbers(pd.Series(labels), quoted(values.name)), ""
    elif all(isinstance(label, datetime.date | pd.Period) for label in labels):
        dates = pd.to_datetime([getattr(label, "start_time", label) for label in labels])
        at, unit = np.asarray((dates - dates[0]) / pd.Timedelta(days=1)), "days"
    elif all(re.fullmatch(r"\d+( \(provisional.*\))?", str(label)) for label in labels):
        at, unit = np.array([float(str(label).split()[0]) for label in labels]), ""
    else:
        at = np.arange(len(labels), dtype=float) if is_ordered else _ranks(labels, values.name)
        unit = "label"
    order = np.argsort(at)
    gaps = np.diff(at[order])
    if not gaps.all():
        raise SvygapError(f"{quoted(values.name)} spells one period in two ways. Recode it.")
    return Periods(np.argsort(order)[codes], [labels[i] for i in order], gaps, unit)


def _ranks(labels: list[Any], name: Label) -> Floats:
    """The order of labels such as "2015-2016" or "2020/3", by the numbers in them."""
    numbers = [tuple(map(int, re.findall(r"\d+", str(label)))) for label in labels]
    dated = all(re.match(r"\d{4}(?!\d)", str(label)) for label in labels)
    if len(labels) > 1 and (not dated or len(set(numbers)) < len(numbers)):
        raise SvygapError(
            f"The order of the periods {listing(labels, most=5)} in {quoted(name)} is not known. "
            "Give time as numbers, dates, labels that start with the year, or an ordered "
            "categorical."
        )
    rank = {key: place for place, key in enumerate(sorted(numbers))}
    return np.array([rank[key] for key in numbers], dtype=float)
