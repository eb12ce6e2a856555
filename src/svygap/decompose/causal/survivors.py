"""Follow-up that ends at the event, so that the mediators decide who is still at risk.

Someone with confounders X is at risk at time t with chance S(t) = Σ P(m | X) S(t | m, X). A row of
the data stands for those survivors. So a path m with probability P*(m | X), in the natural course
or the counterfactual, counts in that row as P*(m | X) S(t | m, X) / S(t).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers
from svygap.decompose.causal.panel import SortedPanel

_CERTAIN_DEATH = 40.0
"""The most hazard that one row may add, which keeps a running sum over many rows accurate."""


@dataclass(frozen=True, eq=False)
class Survivors:
    """The chance of being at risk at some moments of each row, from the outcome's model."""

    order: Integers | None
    """The rows of the sample with each subject's in the order of time; None if they are so."""
    entry: Integers
    """For each row, its subject's first."""
    is_rate: bool
    """Whether the model gives a row's hazard over its exposure, and not its chance of the event."""
    moments: Floats
    """The parts of a row's exposure that have passed."""
    shares: Floats
    """The part of the row that each moment stands for."""
    exposure: Floats | None
    """Each row's time at risk, if that is known."""

    def alive(self, expected: Floats, rows: slice) -> Floats:
        """S(t | path), as moments × replicates × paths × rows, for all rows of some subjects."""
        with np.errstate(divide="ignore"):
            hazard = expected if self.is_rate else -np.log1p(-np.minimum(expected, 1))
        hazard = hazard.clip(0, _CERTAIN_DEATH)
        order = None if self.order is None else self.order[rows] - rows.start
        in_order = hazard if order is None else hazard.take(order, axis=2)
        before = np.cumsum(in_order, axis=2)
        before -= in_order
        before -= before.take(self.entry[rows] - rows.start, axis=2)
        exponent = np.multiply.outer(-self.moments, hazard)
        exponent -= before if order is None else before.take(np.argsort(order), axis=2)
        return np.asarray(np.exp(exponent, out=exponent))

    def relative(self, alive: Floats, natural: Floats) -> Floats:
        """The mean over each row's moments of one chance of being at risk over the natural one."""
        return np.asarray(np.einsum("m,m...->...", self.shares, alive / natural))


def find_survivors(
    panel: SortedPanel,
    events: Numbers,
    is_rate: bool,
    exposure: Floats | None,
    clocks: Iterable[pd.Series],
) -> Survivors | None:
    """None unless an event ends a subject's time at risk.

    The first of `clocks` that tells a subject's rows apart gives their order.
    """
    has_duration = is_rate and exposure is not None
    if panel.time is not None or not (panel.has_person_years or has_duration):
        return None
    order = _in_time(panel, events, clocks)
    is_last = np.diff(panel.owner, append=-1) != 0
    if not np.isin(events, (0, 1)).all() or events[order][~is_last].any():
        return None
    moments, shares = np.zeros(1), np.ones(1)
    if is_rate and exposure is not None:
        # Gauss and Legendre's rule. So little changes within a year that its middle will do.
        nodes, spans = np.polynomial.legendre.leggauss(1 if exposure.max() <= 1 + 1e-9 else 3)
        moments, shares = (nodes + 1) / 2, spans / 2
    is_sorted = (np.diff(order) == 1).all()
    return Survivors(
        None if is_sorted else order, panel.starts[panel.owner], is_rate, moments, shares, exposure
    )


def _in_time(panel: SortedPanel, events: Numbers, clocks: Iterable[pd.Series]) -> Integers:
    same_subject = np.diff(panel.owner) == 0
    for clock in (each for each in clocks if columns.kind(each) == "number"):
        times = columns.numbers(clock, "")
        order = np.lexsort((times, panel.owner))
        if (np.diff(times[order])[same_subject] > 0).all():
            return order
    return np.lexsort((events, panel.owner))
