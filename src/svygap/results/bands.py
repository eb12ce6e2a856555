"""Simultaneous bands for each curve of a result."""

from collections.abc import Sequence

import numpy as np

from svygap import progress
from svygap.errors import SvygapError
from svygap.inference.bands import simultaneous_reach
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Limits, Rule
from svygap.registry import limits


def simultaneous_limits(
    estimate: Estimate, rules: Sequence[Rule], along: str | None, confidence: float
) -> Limits:
    """A curve is the rows that differ only in the key `along`."""
    labels = estimate.labels
    if along is None:
        raise SvygapError(
            "Simultaneous bands are for results over quantiles or times. For several "
            "estimates at once, use test()."
        )
    others = [key for key in labels if key != along]
    curve = labels.groupby(others, dropna=False, sort=False, observed=True).ngroup().to_numpy()
    reach = np.full(len(labels), np.nan)
    # A percentage of a gap that may be zero has no honest band of the form estimate ± c · SE.
    banded = np.unique(curve[labels["term"] != "percent_explained"])
    with limits.computing("simultaneous bands"):
        for index in progress.tracked(banded, len(banded), "curves"):
            rows = np.flatnonzero(curve == index)
            reach[rows] = simultaneous_reach(estimate, rows, confidence)
    values = estimate.values
    low, high = values - reach, values + reach
    with np.errstate(all="ignore"):
        for rule in rules:
            low[rule.rows], high[rule.rows] = rule.around(values[rule.rows], reach[rule.rows])
    return low, high
