"""The rule for replicates that fail: count them, and refuse to go on if there are many."""

import numpy as np

from svygap.arrays import Booleans
from svygap.errors import Notes, SvygapError
from svygap.inference.estimate import Estimate
from svygap.inference.uncertainty import MOST_FAILED, Replicates


def failed_replicates(estimate: Estimate) -> Booleans:
    """A row for each replicate, marking the values that it lacks and the full sample has."""
    if not isinstance(estimate.uncertainty, Replicates):
        return np.zeros((1, len(estimate.values)), dtype=bool)
    wanted = np.isfinite(estimate.values) & (estimate.df > 0)
    return ~np.isfinite(estimate.uncertainty.samples) & wanted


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
        raise SvygapError(
            f"{what} That is more than {MOST_FAILED:.0%}. Use Fay's method, as in "
            "design.brr(fay=0.3), or Taylor linearisation, which keep every row; or merge sparse "
            "levels."
        )
    notes.warn(f"{what} The variance is rescaled over the rest.")
