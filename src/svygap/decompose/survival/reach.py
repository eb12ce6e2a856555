"""Where the reference group's follow-up, and so its hazard, reaches the other groups."""

from dataclasses import replace

import numpy as np

from svygap.arrays import Floats
from svygap.design.sample import Sample
from svygap.errors import SvygapError, counted, quoted
from svygap.estimate.survival.cox_fit import CoxModel
from svygap.solvers.survival.risk_sets import SAME_TIME, FollowUp

_NOTABLE_SHARE, _LARGE_SHARE = 0.01, 0.05


def from_first_entry(model: CoxModel, sample: Sample) -> CoxModel:
    """The model with every row entering no sooner than the reference members of its stratum.

    No hazard is known before then. Late entry leaves the observed and expected events comparable.
    """
    old = model.follow_up
    first = model.followed(old.stratum)[0]
    if not old.is_delayed or (old.entry >= first).all():
        return model
    exit_ = np.maximum(old.exit, first.min())
    entry = np.clip(first, old.entry, exit_)
    new = FollowUp(entry, exit_, old.event & (entry < exit_), old.stratum)
    whose = " in its baseline stratum" if model.spec.baseline_by else ""
    for member in sample.comparisons:
        rows, whom = member.rows, f"the group {quoted(member.label)}"
        if not (early := int((old.entry < first)[rows].sum())):
            continue
        if not new.duration[rows].any():
            raise SvygapError(
                f"Every row of {whom} leaves before the first reference member{whose} enters, so "
                "the groups cannot be compared on this time scale."
            )
        lost = 1 - new.duration[rows].sum() / old.duration[rows].sum()
        (sample.notes.warn if lost > _LARGE_SHARE else sample.notes.add)(
            "before_first_entry",
            f"A row is followed from the first entry of a reference member{whose}, since no hazard "
            f"is known before. For {counted(early, 'row')} of {whom} that is after its own entry, "
            f"which leaves out {lost:.1%} of the group's person-time and "
            f"{counted((old.event & ~new.event)[rows].sum(), 'event')}.",
        )
    return replace(model, follow_up=new)


def note_early_ends(
    model: CoxModel, sample: Sample, rows: slice, needed_to: Floats, whom: str
) -> None:
    """After a stratum's reference members leave, its hazard can only be taken as 0.

    `needed_to` is the time up to which each row counts in the expected risk.
    """
    own, weights = model.follow_up.take(rows), sample.weights[rows]
    last = model.followed(own.stratum)[1] * (1 + SAME_TIME)
    remedy = "Merge strata, or end" if model.spec.baseline_by else "End"
    after = weights @ np.clip(own.exit - last, 0, own.duration)
    late_events, whole = weights @ (own.event & (own.exit > last)), weights @ own.duration
    is_large = late_events > _LARGE_SHARE * (weights @ own.event)
    if is_large or after > _NOTABLE_SHARE * whole:
        (sample.notes.warn if is_large else sample.notes.add)(
            "beyond_follow_up",
            f"{after / whole:.0%} of the person-time of {whom} is after the follow-up of its "
            f"reference members. No events are expected there, so the SMR is too high. {remedy} "
            "everyone's follow-up sooner, as in Surv(minimum(t, 60), died == 1 and t <= 60).",
        )
    if (short := last < needed_to).any():
        is_large = weights @ short > _LARGE_SHARE * weights.sum()
        (sample.notes.warn if is_large else sample.notes.add)(
            "short_strata",
            f"For {counted(short.sum(), 'row')} of {whom}, the reference members of the baseline "
            f"stratum leave before time {needed_to[short].max():g}. Its hazard is taken as 0 from "
            "then on, so the expected risk is too low. Ask for earlier times, or merge strata.",
        )
