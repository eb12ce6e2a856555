"""A fitted Cox model: its baseline hazard, refits, and the derivatives of both in the weights."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from svygap.arrays import Floats
from svygap.solvers.newton import Fit, maximize, refit
from svygap.solvers.survival.partial_likelihood import Climb, PartialLikelihood, Terms, Ties
from svygap.solvers.survival.risk_sets import RiskSets

_CACHED_ENTRIES = 1 << 19
_MOMENT_ENTRIES = 1 << 22
_LOOSER = (1.0, 1e4, 1e8, 1e11)


class Baseline(NamedTuple):
    """The baseline hazard at each of m steps, with a column for each set of weights."""

    jumps: Floats
    """ΔH₀."""
    spared: Floats
    """The part of a jump that comes after a row's own event in it: (D/d) Σ_f f/(S₀ − f E₀)."""


class Cox:
    """See `partial_likelihood` for the notation. Blocks of weights are n × b."""

    def __init__(self, x: Floats, sets: RiskSets, weights: Floats, ties: Ties) -> None:
        self._likelihood = PartialLikelihood(x, sets, ties)
        self.x, self.sets, self.weights = self._likelihood.x, sets, weights
        by_memory = _MOMENT_ENTRIES // (len(sets.steps) * x.shape[1])
        self.largest_block = max(1, min(max(8, _CACHED_ENTRIES // len(x)), by_memory))
        # ℓ is concave, so Newton's method fails only where a coefficient runs to infinity and e^η
        # outgrows the precision of the sums. Stopping sooner then shows which one it is. Under
        # delayed entry the sums are differences, which such a fit spoils even if it converges.
        for scale in _LOOSER:
            fit = maximize(Climb(self._likelihood, scale), weights, np.zeros(x.shape[1]))
            spoilt = fit.runaway is not None and sets.before is not None and scale == 1
            if fit.converged and not spoilt:
                break
        self.fit: Fit = fit
        self._scale = scale

    @property
    def parameters(self) -> Floats:
        return self.fit.parameters

    @cached_property
    def baseline(self) -> Baseline:
        return self._baseline(self._terms)

    @property
    def jumps(self) -> Floats:
        """The m × 1 jumps ΔH₀ of the fit."""
        return self.baseline.jumps

    def null_information(self) -> Floats:
        """J at θ = 0. It is singular there only if it is singular everywhere."""
        start = np.zeros((1, self.x.shape[1]))
        return np.asarray(Climb(self._likelihood).derivatives(start, self.weights, "exact")[1][0])

    def refit(self, weights: Floats) -> tuple[Floats, Baseline]:
        """The b × p parameters and their baselines, with NaN where the fit fails."""
        climb, block = Climb(self._likelihood, self._scale), weights.T
        weighting = climb.weighting(block)
        parameters = refit(climb, self.fit, block)
        return parameters, self._baseline(self._likelihood.terms(parameters, weighting))

    def influence(
        self, in_parameters: Floats, in_jumps: Floats | None = None, in_spared: Floats | float = 0.0
    ) -> Floats:
        """The n × j influence values of quantities with these p × j and m × j gradients."""
        likelihood, terms, direct = self._likelihood, self._terms, None
        if in_jumps is not None:
            # A weight moves ΔH₀ through D and through the denominators; θ through those alone.
            a, b, c = (terms.weighting.mean_weight * s for s in likelihood.slot_sums(terms, 2, 3))
            direct = self.sets.exposure(-in_jumps * a - in_spared * b, in_jumps * b + in_spared * c)
            direct *= self._relative_hazard
            in_parameters = in_parameters + np.dot(self.x.T, direct * self.weights[:, None])
            a, b = likelihood.slot_sums(terms, 1, 2)
            through_total = (in_jumps * a + in_spared * b) / terms.weighting.count
            direct[likelihood.events] += through_total[likelihood.event_step]
        direction = np.linalg.lstsq(self.fit.information, in_parameters, 1e-17)[0].astype(float)
        influence = self._score_residuals(terms, direction, np.ones(len(self.sets.steps)))
        return influence if direct is None else influence + direct

    def trend_score(self, parameters: Floats, weights: Floats, trend: Floats) -> Floats:
        """The b × p scores for adding x · g(t) to the model, where `trend` is g at each step."""
        terms = self._likelihood.terms(parameters, self._likelihood.weighting(weights, trend))
        return self._likelihood.derivatives(terms, None)[0]

    def trend_influence(self, trend: Floats, directions: Floats) -> Floats:
        """The influence values of `trend_score` @ `directions`, allowing for the fit of θ."""
        weighting = self._likelihood.weighting(self.weights[:, None], trend)
        terms = self._likelihood.terms(self.parameters[None], weighting)
        _, (cross_information,) = self._likelihood.derivatives(terms, "exact")
        direct = self._score_residuals(terms, directions, trend)
        return direct - self.influence(cross_information @ directions)

    def _baseline(self, terms: Terms) -> Baseline:
        jumps, spared = self._likelihood.slot_sums(terms, 1, 2)
        return Baseline(terms.weighting.mean_weight * jumps, terms.weighting.mean_weight * spared)

    def _score_residuals(self, terms: Terms, directions: Floats, trend: Floats) -> Floats:
        """Binder's ∂U/∂w_i = δ (x − x̄) − e^η Σ (x − x̄) ΔH₀, along p × j directions."""
        likelihood, mean_weight = self._likelihood, terms.weighting.mean_weight
        x = np.dot(self.x, directions)
        at_risk, tied = self.sets.totals(x * terms.risk)
        a, b = likelihood.slot_sums(terms, 1, 2)
        mean = (a * at_risk - b * tied) / terms.weighting.count
        residuals: Floats = x * self.sets.exposure(-mean_weight * a, mean_weight * b)
        a, b, c = (mean_weight * sums for sums in likelihood.slot_sums(terms, 2, 3))
        residuals += self.sets.exposure(a * at_risk - b * tied, c * tied - b * at_risk)
        residuals *= self._relative_hazard
        events, step = likelihood.events, likelihood.event_step
        residuals[events] += trend[step, None] * (x[events] - mean[step])
        return residuals

    @cached_property
    def _terms(self) -> Terms:
        weighting = self._likelihood.weighting(self.weights[:, None])
        return self._likelihood.terms(self.parameters[None], weighting)

    @cached_property
    def _relative_hazard(self) -> Floats:
        return np.exp(self.x @ self.parameters)[:, None]
