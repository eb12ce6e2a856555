"""The rule for replicates that fail: count them, and refuse to go on if there are many."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from svygap.arrays import Booleans, Floats
from svygap.errors import Notes, SvygapError
from svygap.inference.estimate import Estimate
from svygap.inference.influence import Influence
from svygap.inference.statistic import Statistic, largest_block
from svygap.inference.uncertainty import MOST_FAILED, Replicates

KEEP_EVERY_ROW = (
    "Merge sparse levels. If you have the strata and PSUs, Taylor linearisation (the SurveyDesign "
    "itself) and Fay's method (its .brr(fay=0.3)) keep every row."
)

_NOTABLE_LOSS = 0.25


@dataclass(frozen=True, eq=False)
class Retried:
    """A statistic, and beside it its value halfway from the full-sample weights to a replicate's.

    Halfway no row drops out, which shows how far a failed replicate would have moved each value.
    """

    statistic: Statistic
    value: Floats
    weights: Floats

    @property
    def largest_block(self) -> int:
        return largest_block(self.statistic)

    def influence(self) -> Iterable[Influence]:
        return self.statistic.influence()

    def replicate(self, weights: Floats) -> Floats:
        values = self.statistic.replicate(weights)
        halfway = (values + self.value) / 2
        failed = (~np.isfinite(values) & np.isfinite(self.value)).any(axis=1)
        if failed.any():
            halfway[failed] = self.statistic.replicate((weights[failed] + self.weights) / 2)
        return np.hstack([values, halfway])

    @staticmethod
    def separated(both: Replicates) -> Replicates:
        samples, halfway = np.hsplit(both.samples, 2)
        return replace(both, samples=samples, halfway=halfway)


def failed_replicates(estimate: Estimate) -> Booleans:
    """A row for each replicate, marking the values that it lacks and the full sample has."""
    if not isinstance(estimate.uncertainty, Replicates):
        return np.zeros((1, len(estimate.values)), dtype=bool)
    wanted = np.isfinite(estimate.values) & (estimate.df > 0)
    return ~np.isfinite(estimate.uncertainty.samples) & wanted


def carried_by_failures(estimate: Estimate) -> Booleans:
    """The values whose variance would be notably larger had no replicate failed."""
    source, failed = estimate.uncertainty, failed_replicates(estimate)
    if not isinstance(source, Replicates) or source.halfway is None or not failed.any():
        return np.zeros(len(estimate.values), dtype=bool)
    known = failed & np.isfinite(source.halfway)
    lost = source.scales @ np.where(known, 2 * (source.halfway - estimate.values), 0.0) ** 2
    # Rescaling has made up for failed replicates that are like the rest.
    made_up = source.scales @ failed / source.scales.sum()
    error = estimate.std_error
    carried: Booleans = (error > 0) & (lost > (made_up + _NOTABLE_LOSS) * error**2)
    return carried


def report_failures(estimate: Estimate, notes: Notes, may_lose_values: bool = False) -> None:
    failed = failed_replicates(estimate)
    if may_lose_values:
        failed = failed[:, failed.mean(axis=0) <= MOST_FAILED]
    if not failed.any():
        return
    what = (
        f"{failed.any(axis=1).sum():,} of {len(failed):,} replicates failed, because they left a "
        "group or a level without weight or gave a model no finite fit."
    )
    if failed.mean(axis=0).max() > MOST_FAILED:
        raise SvygapError(f"{what} That is more than {MOST_FAILED:.0%}. {KEEP_EVERY_ROW}")
    notes.warn("replicates_failed", f"{what} The variance is rescaled over the rest.")
