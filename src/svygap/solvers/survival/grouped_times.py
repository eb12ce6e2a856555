"""Proportional hazards for times that are known only to an interval, such as a year.

A row at risk has its event in a step with the chance 1 − exp(−μ), for μ = r ΔH₀ (Prentice and
Gloeckler 1978). Efron's method approximates this model, and falls short of it where μ is large.
"""

import numpy as np

from svygap.arrays import Booleans, Floats
from svygap.solvers.survival.cox import Cox
from svygap.solvers.survival.risk_sets import FollowUp, RiskSets, quotient

_MOST_STEPS = 30
_TOLERANCE = 1e-3
"""In the log of a hazard. The fit serves only to measure a bias."""


class GroupedFit:
    """The exact fit, climbed to from Efron's. A step with one event stays as Cox has it."""

    def __init__(self, cox: Cox) -> None:
        self._cox, sets = cox, cox.sets
        self._events = np.flatnonzero(sets.event & sets.ever_at_risk)
        at_risk, events = (total[:, 0] for total in sets.totals(np.ones((len(cox.x), 1))))
        # Where everyone has the event, the exact jump is infinite and says nothing of β.
        self._is_last: Booleans = events == at_risk
        self.is_tied: Booleans = (events > 1) & ~self._is_last
        self.parameters, self.jumps = cox.parameters, cox.jumps
        for _ in range(_MOST_STEPS if self.is_tied.any() else 0):
            self.jumps, score = self._profile()
            step = np.linalg.lstsq(cox.fit.information, score)[0].astype(float)
            if np.abs(step).max() < _TOLERANCE:
                break
            self.parameters = self.parameters + step / max(1.0, np.abs(step).max())
        else:
            self.jumps = self._profile()[0]

    def expected_events(self, follow_up: FollowUp, r: Floats) -> Floats:
        """Each row's hazard while at risk. An event in a tied step comes partway through it."""
        steps, baseline = self._cox.sets.steps, self._cox.baseline
        hazard = r * RiskSets(steps, follow_up.censored()).exposure(self.jumps)[:, 0]
        last = steps.last(follow_up.stratum, follow_up.exit)
        rows = follow_up.event & (np.append(steps.time, np.nan)[last] == follow_up.exit)
        rows &= follow_up.entry < follow_up.exit
        step = last[rows]
        exact = _stretch(r[rows] * self.jumps[step, 0]) - 1
        hazard[rows] -= np.where(self.is_tied[step], exact, r[rows] * baseline.spared[step, 0])
        return hazard

    def _profile(self) -> tuple[Floats, Floats]:
        """The jumps that solve Σ_events w μ/(1 − e^−μ) = Σ_at risk w μ, and the score for β."""
        cox, events = self._cox, self._events
        step, w, r = cox.sets.last[events], cox.weights, np.exp(cox.x @ self.parameters)
        at_risk, count = cox.sets.at_risk((w * r)[:, None])[:, 0], len(self.is_tied)
        jumps = quotient(cox.sets.totals(w[:, None])[1][:, 0], at_risk)
        # The left side is convex in the jump, so Newton's method rises from Breslow's to the root.
        for _ in range(_MOST_STEPS):
            mu = r[events] * jumps[step] * self.is_tied[step]
            stretch = _stretch(mu)
            excess = np.bincount(step, w[events] * stretch, count) - jumps * at_risk
            slope = np.bincount(step, w[events] * stretch * (1 + mu - stretch), count)
            change = quotient(excess, jumps * at_risk - slope)
            jumps = jumps * (1 + change)
            if np.abs(change).max() < _TOLERANCE**2:
                break
        residuals = -r * cox.sets.exposure((jumps * ~self._is_last)[:, None])[:, 0]
        residuals[events] += stretch * ~self._is_last[step]
        return np.where(self._is_last[:, None], cox.jumps, jumps[:, None]), (w * residuals) @ cox.x


def _stretch(mu: Floats) -> Floats:
    """μ/(1 − e^−μ), which is 1 at 0."""
    mu = np.maximum(mu, 1e-300)
    return np.asarray(mu / -np.expm1(-mu))
