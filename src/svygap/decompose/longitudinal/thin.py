"""A check on each time: does a group's estimate there rest on so few that intervals run short?"""

import numpy as np

from svygap.arrays import Booleans, Floats, Integers
from svygap.decompose.longitudinal.panel import Panel
from svygap.decompose.sparse import effective_size
from svygap.errors import quoted
from svygap.solvers.smoothing.local import gaussian

_ENOUGH = 25
_SHARE = 1 / 3
"""A time that draws on more of a group than this is no thinner than the group itself."""


def warn_of_thin_times(panel: Panel, times: Floats, bandwidths: Floats, known: Booleans) -> None:
    """`known` marks the times with estimates, for each comparison group."""
    sample = panel.sample
    shown = [known.any(axis=0), *known]
    for member, bandwidth, wanted in zip(sample.groups, bandwidths, shown, strict=True):
        time, weights = panel.clock.values[member.rows], sample.weights[member.rows]
        subject = panel.subject[member.rows]
        shares = (_shares(time - at, weights, bandwidth) for at in times[wanted])
        effective = np.array([_effective_size(share, subject) for share in shares])
        thin = effective < min(_ENOUGH, _SHARE * _effective_size(weights, subject))
        if thin.any():
            sample.notes.warn(
                "thin_time",
                f"At time {panel.clock.listing(times[wanted][thin])}, {quoted(member.label)} has "
                f"so few visits that its estimates rest in effect on under {_ENOUGH} subjects, and "
                "intervals there are too short. Choose times with more visits, or give a wider "
                "bandwidth.",
            )


def _shares(distance: Floats, weights: Floats, bandwidth: float) -> Floats:
    """Each row's weight in a local-linear mean, up to a factor."""
    if not bandwidth:
        return np.asarray(weights * (distance == 0))
    kernel = weights * gaussian(np.square(distance / bandwidth))
    centre = np.average(distance, weights=kernel)
    variance = np.average(np.square(distance - centre), weights=kernel) or np.inf
    return np.asarray(kernel * (1 - centre * (distance - centre) / variance))


def _effective_size(weights: Floats, subject: Integers) -> float:
    """Kish's, over subjects."""
    return effective_size(np.bincount(subject, weights).astype(float))
