"""Which keys are time, and where their labels lie on an axis."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.results.scores import times_of

_NAME = re.compile(r"(.*[\W_])?(cycle|year|yr|period|wave|sddsrvyr)", re.IGNORECASE)


def is_time(key: pd.Series) -> bool:
    """Dates, labels such as "1999-2000", or numbers under a name such as `year` or `cycle`."""
    labels = key.drop_duplicates().astype(object)
    if len(labels) < 2 or labels.isna().any():
        return False
    if is_dated(labels):
        return True
    are_codes = pd.to_numeric(labels, errors="coerce").notna().all()
    is_named = not are_codes or bool(_NAME.fullmatch(str(key.name)))
    return is_named and _times(key.name, labels) is not None


def is_numeric(labels: pd.Series) -> bool:
    return pd.api.types.infer_dtype(labels.astype(object)) in (
        "integer",
        "floating",
        "mixed-integer-float",
    )


def is_dated(labels: pd.Series) -> bool:
    return all(isinstance(label, datetime.date | pd.Period) for label in labels.unique())


def positions(labels: pd.Series) -> Floats:
    """At their true spacing if they have one, and else evenly in the order of their appearance."""
    if is_numeric(labels):
        return np.asarray(labels.astype(float))
    codes, distinct = pd.factorize(labels.astype(object), use_na_sentinel=False)
    if is_dated(labels):
        dates = pd.to_datetime([getattr(label, "start_time", label) for label in distinct])
        days = (dates.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1)
        return np.asarray(days[codes], dtype=float)
    years = _times(labels.name, distinct)
    return np.asarray(codes if years is None else years[codes], dtype=float)


def _times(name: object, distinct: Iterable[Any]) -> Floats | None:
    times = times_of(str(name), list(distinct))
    if not times or len(set(times)) < len(times):
        return None
    return np.asarray(times, dtype=float)
