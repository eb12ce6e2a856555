"""Cox's weighted partial likelihood, its baseline hazard, and the derivatives of both in weights.

At a step with d tied events of total weight D, let S₀ = Σ w e^η over those at risk and E₀ the same
over the events. Efron's method spreads the events over d slots, k = 0 … d − 1:

    ℓ = Σ w δ η − Σ_steps (D/d) Σ_k log(S₀ − k E₀/d)        ΔH₀ = (D/d) Σ_k 1/(S₀ − k E₀/d)

Breslow's method is the same with d = 1. An event of zero weight does not count in d.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from svygap.arrays import Floats
from svygap.solvers.newton import Curvature, Fit, maximize, refit
from svygap.solvers.products import CrossProducts
from svygap.solvers.risk_sets import Moments, RiskSets, summing

TIES = ("efron", "breslow")

_CACHED_ENTRIES = 1 << 17
_MOMENT_ENTRIES = 1 << 22


@dataclass(frozen=True, eq=False)
class _Terms:
    """The parts of the likelihood, with a column for each set of weights."""

    risk: Floats
    """w e^η, for each row."""
    event_weights: Floats
    count: Floats
    """d, for each step; 1 where a replicate leaves no event."""
    mean_weight: Floats
    """D/d, for each step."""
    inverse: Floats
    """1/(S₀ − k E₀/d) for each slot, or 0 for a slot beyond d."""


class Cox:
    """The fit to a model matrix in orthonormal coordinates, centred within baseline strata."""

    scale = 1.0

    def __init__(self, x: Floats, sets: RiskSets, weights: Floats, ties: str) -> None:
        self.x, self.sets, self.weights = np.ascontiguousarray(x), sets, weights
        count = len(sets.steps)
        self._events = np.flatnonzero(sets.event)
        self._event_step = sets.last[self._events]
        self._event_x = self.x[self._events]
        self._over_events = summing(self._event_step, count, _ones(len(self._events)))
        self._has_ties = ties == "efron" and len(self._events) > count
        self._slot_step = np.sort(self._event_step) if self._has_ties else np.arange(count)
        slot = np.arange(len(self._slot_step)) - np.searchsorted(self._slot_step, self._slot_step)
        self._slot = slot.astype(np.float32)[:, None]
        self._over_slots = summing(self._slot_step, count, _ones(len(slot)))
        self._moments, self._cross = Moments(sets, self.x), CrossProducts(self.x)
        self.largest_block = max(
            1, min(max(8, _CACHED_ENTRIES // len(x)), _MOMENT_ENTRIES // (count * x.shape[1]))
        )

    @cached_property
    def fit(self) -> Fit:
        return maximize(self, self.weights, np.zeros(self.x.shape[1]))

    @property
    def parameters(self) -> Floats:
        return self.fit.parameters

    @cached_property
    def jumps(self) -> Floats:
        """The m × 1 jumps ΔH₀ of the fit."""
        return self.hazard(self.parameters[None], self.weights[:, None])

    def refit(self, weights: Floats) -> Floats:
        """The b × p parameters for n × b weights, with NaN where the fit fails."""
        return refit(self, self.fit, weights.T)

    def hazard(self, parameters: Floats, weights: Floats) -> Floats:
        """The m × b jumps ΔH₀ for b × p parameters and n × b weights."""
        terms = self._terms(parameters, weights)
        jumps: Floats = terms.mean_weight * (self._over_slots @ terms.inverse)
        return jumps

    def influence(self, in_parameters: Floats, in_jumps: Floats | None = None) -> Floats:
        """The n × j influence values of quantities with these p × j and m × j gradients."""
        terms, direct = self._fitted_terms, None
        if in_jumps is not None:
            # A weight moves ΔH₀ through D and through the denominators; θ through those alone.
            a, b = self._slot_sums(terms, 2, 2)
            scaled = in_jumps * terms.mean_weight
            direct = self.sets.exposure(-scaled * a, scaled * b) * self._relative_hazard
            in_parameters = in_parameters + np.dot(self.x.T, direct * self.weights[:, None])
            own = in_jumps * (self._over_slots @ terms.inverse) / terms.count
            direct[self._events] += own[self._event_step]
        direction = np.linalg.lstsq(self.fit.information, in_parameters, rcond=1e-17)[0]
        influence = self._score_residuals(terms, direction, np.ones_like(terms.count))
        return influence if direct is None else influence + direct

    def trend_score(self, parameters: Floats, weights: Floats, trend: Floats) -> Floats:
        """The b × p scores for adding x · g(t) to the model, where `trend` is g at each step."""
        terms = self._along(self._terms(parameters, weights), trend)
        return self._derivatives(terms, None)[0]

    def trend_influence(self, trend: Floats, directions: Floats) -> Floats:
        """The influence values of `trend_score` @ `directions`, allowing for the fit of θ."""
        terms = self._along(self._fitted_terms, trend)
        _, (cross_information,) = self._derivatives(terms, "exact")
        direct = self._score_residuals(terms, directions, trend[:, None])
        return direct - self.influence(cross_information @ directions)

    # The three methods that make this a `Likelihood`, whose weights are b × n.

    def objective(self, parameters: Floats, weights: Floats) -> float:
        terms = self._terms(parameters[None], weights[:, None])
        logs = np.log(terms.inverse, out=np.zeros_like(terms.inverse), where=terms.inverse != 0)
        height = terms.event_weights[:, 0] @ (self._event_x @ parameters)
        height += np.vdot(terms.mean_weight, self._over_slots @ logs)
        return float(height) if np.isfinite(terms.risk.sum() + height) else np.nan

    def derivatives(
        self, parameters: Floats, weights: Floats, curvature: Curvature
    ) -> tuple[Floats, Floats]:
        precision = np.float32 if curvature == "rough" else np.float64
        columns = np.ascontiguousarray(weights.T, dtype=precision)
        return self._derivatives(self._terms(parameters.astype(precision), columns), curvature)

    def movement(self, step: Floats) -> float:
        return float(np.abs(self.x @ step).max(where=self.sets.ever_at_risk, initial=0.0))

    def _terms(self, parameters: Floats, weights: Floats) -> _Terms:
        risk = np.dot(self._single_x if weights.dtype == np.float32 else self.x, parameters.T)
        np.exp(risk, out=risk)
        risk = np.multiply(risk, weights, out=risk if risk.shape == weights.shape else None)
        at_risk, tied = self.sets.totals(risk)
        event_weights = weights.take(self._events, axis=0)
        deaths = self._over_events @ event_weights
        at_risk = np.where(deaths == 0, np.inf, at_risk)
        if not self._has_ties:
            return _Terms(risk, event_weights, np.ones_like(deaths), deaths, 1 / at_risk)
        count = np.maximum(self._over_events @ (event_weights != 0).astype(weights.dtype), 1)
        step = self._slot_step
        denominator = (tied / -count).take(step, axis=0)
        denominator *= self._slot
        denominator += at_risk.take(step, axis=0)
        np.putmask(denominator, self._slot >= count.take(step, axis=0), np.inf)
        inverse = np.reciprocal(denominator, out=denominator)
        return _Terms(risk, event_weights, count, deaths / count, inverse)

    def _slot_sums(self, terms: _Terms, power: int, how_many: int) -> list[Floats]:
        """At each step Σ_k f^i/(S₀ − f E₀)^power, with f = k/d, for i = 0, 1, …"""
        values = terms.inverse if power == 1 else np.square(terms.inverse)
        sums = [self._over_slots @ values]
        for order in range(1, how_many):
            values = values * self._slot
            sums.append(self._over_slots @ values / terms.count**order)
        return sums

    def _derivatives(self, terms: _Terms, curvature: Curvature) -> tuple[Floats, Floats]:
        rough, mean_weight = curvature == "rough", terms.mean_weight
        a, b = self._slot_sums(terms, 1, 2)
        # Each row's expected events, w e^η Σ ΔH₀, in which its own tied step counts only in part.
        expected = self.sets.exposure(mean_weight * a, -mean_weight * b)
        expected *= terms.risk
        score = np.dot(terms.event_weights.T, self._event_x)
        score -= np.dot(expected.T, self._single_x if rough else self.x)
        if curvature is None:
            return score, np.empty((len(score), 0, 0))
        # J = Σ expected x x′ − Σ (D/d) Σ_k x̄_k x̄_k′, with x̄_k = (S₁ − f E₁)/(S₀ − f E₀).
        information = self._cross(expected.T, slice(None), exact=not rough)
        moments = (self._single_moments if rough else self._moments)(terms.risk)
        at_risk, tied = (np.ascontiguousarray(sums.T) for sums in moments)
        a, b, c = ((mean_weight * sums).T[:, None] for sums in self._slot_sums(terms, 2, 3))
        if not self._has_ties:
            return score, information - (a * at_risk) @ at_risk.swapaxes(1, 2)
        information -= (a * at_risk - b * tied) @ at_risk.swapaxes(1, 2)
        information -= (c * tied - b * at_risk) @ tied.swapaxes(1, 2)
        return score, information

    def _score_residuals(self, terms: _Terms, directions: Floats, trend: Floats) -> Floats:
        """Binder's ∂U/∂w_i = δ (x − x̄) − e^η Σ (x − x̄) ΔH₀, along p × j directions."""
        x = np.dot(self.x, directions)
        at_risk, tied = self.sets.totals(x * terms.risk)
        a, b = self._slot_sums(terms, 1, 2)
        mean = (a * at_risk - b * tied) / terms.count
        residuals = x * self.sets.exposure(-terms.mean_weight * a, terms.mean_weight * b)
        a, b, c = (terms.mean_weight * sums for sums in self._slot_sums(terms, 2, 3))
        residuals += self.sets.exposure(a * at_risk - b * tied, c * tied - b * at_risk)
        residuals *= self._relative_hazard
        step = self._event_step
        residuals[self._events] += trend[step] * (x[self._events] - mean[step])
        return residuals

    def _along(self, terms: _Terms, trend: Floats) -> _Terms:
        """The terms with each step's contribution multiplied by g(t)."""
        return replace(
            terms,
            event_weights=terms.event_weights * trend[self._event_step, None],
            mean_weight=terms.mean_weight * trend[:, None],
        )

    @cached_property
    def _fitted_terms(self) -> _Terms:
        return self._terms(self.parameters[None], self.weights[:, None])

    @cached_property
    def _relative_hazard(self) -> Floats:
        return np.exp(self.x @ self.parameters)[:, None]

    @cached_property
    def _single_x(self) -> np.ndarray:
        return self.x.astype(np.float32)

    @cached_property
    def _single_moments(self) -> Moments:
        return Moments(self.sets, self._single_x)


def _ones(count: int) -> np.ndarray:
    return np.ones((count, 1), dtype=np.float32)
