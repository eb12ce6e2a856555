"""The time column as numbers, and those numbers as the user knows them. Dates count in days."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats
from svygap.errors import SvygapError, extent, quoted
from svygap.inference.estimate import as_list
from svygap.labels import Label
from svygap.results.document import label_text

Time = float | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64

_DAY = pd.Timedelta(days=1)

_LIKE_A_DATE = r"\d+[-/]\d|\d+\.\d+\.\d|\d{4} ?Q\d|(\d\d?[- ]?)?[A-Za-z]{3,9}[-, ]*(\d\d?, )?\d{4}"

_DURATION = datetime.timedelta | np.timedelta64


@dataclass(frozen=True, eq=False)
class Clock:
    """When each visit took place."""

    name: str
    values: Floats
    dates: bool = False
    in_days: bool = False
    """True of dates and of durations."""

    def numbers(self, times: object) -> Floats:
        """The distinct times among one or several that a user or a result names, in order."""
        try:
            read = _date_in_days if self.dates else _duration_in_days if self.in_days else float
            numbers = np.unique([read(time) for time in set(as_list(times))])
        except (TypeError, ValueError):
            numbers = np.array([])
        if not len(numbers) or not np.isfinite(numbers).all():
            kind = "dates, such as '2020-03-31'" if self.dates else "finite numbers"
            raise SvygapError(f"times must be one or more {kind}; got {times!r}.")
        return numbers

    def labels(self, numbers: Floats) -> list[Label]:
        """The times as a result holds them."""
        if not self.dates:
            return list(numbers.tolist())
        return list(pd.to_datetime(np.rint(numbers * 86_400).astype(np.int64), unit="s"))

    def matching(self, times: Any) -> Any:
        """The labels for times that may be written in any way, such as dates as text."""
        return self.labels(self.numbers(times)) if self.in_days else times

    def listing(self, numbers: Floats, most: int = 6) -> str:
        """The times for a message."""
        shown = ", ".join(map(label_text, self.labels(numbers[:most])))
        return shown if len(numbers) <= most else f"{shown} and {len(numbers) - most:,} more"

    def extent(self, first: float, last: float) -> str:
        """A range whose ends, typed as shown, lie within it."""
        if not self.dates:
            return extent(first, last)
        return "from {} to {}".format(*map(label_text, self.labels(np.array([first, last]))))


def read_clock(values: pd.Series) -> Clock:
    """A column of numbers, durations, or dates: as such, as periods or as ISO text."""
    what = f"The time column {quoted(values.name)}"
    if columns.kind(values) == "label":
        codes, labels = pd.factorize(values)
        if all(isinstance(label, _DURATION) for label in labels):
            days = np.array([_duration_in_days(label) for label in labels])
            return Clock(values.name, days[codes], in_days=True)
        if all(map(_is_date, labels)):
            try:
                days = np.array([_date_in_days(label) for label in labels])
            except ValueError as reason:
                raise SvygapError(f"{what} holds an impossible date ({reason}).") from None
            return Clock(values.name, days[codes], dates=True, in_days=True)
        if written := [label for label in labels if re.match(_LIKE_A_DATE, str(label))]:
            raise SvygapError(
                f"{what} holds text such as {quoted(written[0])}. Dates can serve as time if they "
                "are written like 2020-03-31 or 2020-03; convert others with pandas.to_datetime(), "
                "giving their format."
            )
    return Clock(values.name, columns.finite_numbers(values, what))


def _is_date(value: object) -> bool:
    if isinstance(value, str):  # Only this order cannot be misread.
        return re.match(r"\d{4}-(\d\d-\d\d|(0[1-9]|1[0-2])$)", value) is not None
    return isinstance(value, datetime.date | np.datetime64 | pd.Period)


def _date_in_days(value: Any) -> float:
    """Days from 1970 to the second, on the local clock of a date that has a time zone."""
    if not _is_date(value):
        raise TypeError(value)
    date = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    return float(np.rint(date.tz_localize(None).timestamp()) / 86_400)


def _duration_in_days(value: Any) -> float:
    return float(pd.Timedelta(value) / _DAY if isinstance(value, _DURATION) else value)
