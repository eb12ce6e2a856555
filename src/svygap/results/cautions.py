"""What a result says of standard errors that are missing or too small."""

from svygap.arrays import Booleans
from svygap.errors import Notes
from svygap.inference.estimate import Estimate
from svygap.inference.failures import KEEP_EVERY_ROW, carried_by_failures, failed_replicates


def add_cautions(estimate: Estimate, ordinary: Booleans, notes: Notes) -> None:
    """Name the values concerned. A missing standard error in the `ordinary` rows is only noted."""
    unmeasured = estimate.unmeasured
    if (rows := unmeasured & ordinary).any():
        notes.add(
            "no_variation",
            f"There is no standard error for {estimate.names(rows)}, where nobody or everybody "
            "has the outcome, or nothing else varies between PSUs.",
        )
    if (rows := unmeasured & ~ordinary).any():
        notes.warn(
            "no_variation",
            f"There is no standard error for {estimate.names(rows)}: the data show no sampling "
            "variation in it, or in something it rests on. That happens with no events (yet), one "
            "outcome for everybody, a perfect fit, or rows from one PSU or from certainty PSUs "
            "only. Merge groups, widen the domain or choose another time.",
        )
    if (rows := carried_by_failures(estimate)).any():
        failed = failed_replicates(estimate)
        notes.warn(
            "carried_by_failures",
            f"{failed.any(axis=1).sum():,} of {len(failed):,} replicates failed, and carried much "
            f"of the variance of {estimate.names(rows)}, so that standard error is too small. "
            f"{KEEP_EVERY_ROW}",
        )
