"""A check on each time: does a group's estimate there rest on so few that intervals run short?"""

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats, Integers
from svygap.decompose.longitudinal.panel import Panel
from svygap.decompose.longitudinal.shares import local_line
from svygap.decompose.sparse import FEW_EVENTS
from svygap.errors import quoted
from svygap.solvers.kish import effective_size
from svygap.solvers.smoothing.local import NEAR

_ENOUGH = 25
_MANY_LEFT = 1 / 3
_SHARE = 1 / 3
"""A time that draws on more of a group than this is no thinner than the group itself."""


def warn_of_thin_times(panel: Panel, times: Floats, bandwidths: Floats, known: Booleans) -> None:
    """`known` marks the times with estimates, for each comparison group."""
    sample = panel.sample
    shown = [known.any(axis=0), *known]
    for member, bandwidth, wanted in zip(sample.groups, bandwidths, shown, strict=True):
        time, weights = panel.clock.values[member.rows], sample.weights[member.rows]
        subject = panel.subject[member.rows]
        shares = (weights * local_line(time - at, weights, bandwidth)[0] for at in times[wanted])
        effective = np.array([_effective_size(share, subject) for share in shares])
        thin = effective < min(_ENOUGH, _SHARE * _effective_size(weights, subject))
        if not thin.any():
            continue
        at, dropout = times[wanted][thin], ""
        last = pd.Series(time).groupby(subject).max()
        if (left := (last < at[-1] - NEAR * bandwidth).mean()) > _MANY_LEFT:
            dropout = f" By then {left:.0%} of its subjects have had their last visit (dropout)."
        sample.notes.warn(
            "thin_time",
            f"At time {panel.clock.listing(at)}, {quoted(member.label)} has so few visits that "
            f"its estimates rest in effect on under {_ENOUGH} subjects, and intervals there are "
            f"too short.{dropout} Choose times with more visits, or give a wider bandwidth.",
        )


def warn_of_rare_events(panel: Panel, times: Floats, bandwidth: float) -> None:
    """Both values of a 0/1 outcome are events. The model sees the reference group's near a time."""
    cells = [regression for _, regression in panel.cells[0]]
    if not all(np.isin(fit.y, (0, 1)).all() for group in panel.cells for _, fit in group):
        return
    y, time, subject = np.hstack([(fit.y, fit.time, fit.subject) for fit in cells])
    for value in (1, 0):
        near = ((y == value) & (np.abs(time - at) <= NEAR * bandwidth) for at in times)
        few = np.array([len(np.unique(subject[rows])) < FEW_EVENTS for rows in near])
        if few.any() and (y == value).any():
            panel.sample.notes.warn(
                "few_events",
                f"At time {panel.clock.listing(times[few])}, fewer than {FEW_EVENTS} subjects of "
                f"the reference group {quoted(panel.sample.reference.label)} have "
                f"{quoted(panel.coding.formula.outcome.text)} equal to {value}. With so few "
                "events, the interval of the explained part is too narrow. Give a wider "
                "bandwidth, or widen the domain.",
            )


def _effective_size(weights: Floats, subject: Integers) -> float:
    """Kish's, over subjects."""
    return effective_size(np.bincount(subject, weights).astype(float))
