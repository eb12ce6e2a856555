"""The weighted Kaplan-Meier curve, S(t) = Π (1 − D_j/Y_j) over event times up to t."""

import numpy as np

from svygap.arrays import Floats
from svygap.solvers.survival.risk_sets import FollowUp, RiskSets, Steps, quotient

_ROUNDING = 1e-11


class ProductLimit:
    """D_j is the weight of the events at step j, and Y_j the weight at risk just before them."""

    def __init__(self, follow_up: FollowUp) -> None:
        follow_up = follow_up.unstratified()
        self.steps = Steps.of(follow_up)
        self._sets = RiskSets(self.steps, follow_up)

    def survival(self, weights: Floats, times: Floats) -> Floats:
        """The k × b values for n × b weights; NaN for a replicate that leaves nobody."""
        at_risk, events, _ = self._counts(weights)
        curve = np.cumprod(1 - quotient(events, at_risk), axis=0)
        curve = np.vstack([curve, np.ones(weights.shape[1])])[self.steps.last(0, times)]
        return np.where(np.dot(np.ones(len(weights)), weights) > 0, curve, np.nan)

    def influence(self, weights: Floats, times: Floats) -> Floats:
        """The n × k derivatives ∂S/∂w_i = S Σ_j (Y_ij D_j/Y_j − δ_ij)/(Y_j − D_j)."""
        at_risk, events, survivors = self._counts(weights[:, None])
        survival = self.survival(weights[:, None], times).T
        scaled = quotient(self.steps.reached(times) * survival, survivors)
        return self._sets.exposure(scaled * events / at_risk, -scaled)

    def _counts(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        at_risk, events = self._sets.totals(weights)
        # Under delayed entry Y is a difference, which misses D by rounding when nobody survives.
        at_risk = np.where(np.abs(at_risk - events) < _ROUNDING * events, events, at_risk)
        return at_risk, events, at_risk - events
