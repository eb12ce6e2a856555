"""Cox's weighted partial likelihood and its derivatives, for a block of weights at once.

At a step with d tied events of total weight D, let S₀ = Σ w e^η over those at risk and E₀ the same
over the events. Efron's method spreads the events over d slots, with f = 0, 1/d, … (d − 1)/d:

    ℓ = Σ w δ η − Σ_steps (D/d) Σ_f log(S₀ − f E₀)        ΔH₀ = (D/d) Σ_f 1/(S₀ − f E₀)

Breslow's method is the same with d = 1. An event of zero weight does not count in d.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from svygap.arrays import Floats
from svygap.solvers.newton import Curvature
from svygap.solvers.products import CrossProducts
from svygap.solvers.survival.risk_sets import Moments, RiskSets, summing

Ties = Literal["efron", "breslow"]


@dataclass(frozen=True, eq=False)
class EventWeights:
    """The parts of the likelihood that the weights alone decide, with a column for each set."""

    weights: Floats
    observed: Floats
    """Σ w δ x, always in double precision."""
    count: Floats
    """d for each step, or 1 if a replicate leaves it no event."""
    mean_weight: Floats
    """D/d for each step."""
    fraction: Floats
    """f for each slot of the full sample."""
    in_use: Floats
    """0 for the slots beyond d, and otherwise 1."""

    @cached_property
    def single(self) -> "EventWeights":
        """In single precision, which is enough to steer Newton's method."""
        names = ("weights", "mean_weight", "fraction", "in_use")
        return replace(self, **{name: getattr(self, name).astype(np.float32) for name in names})


@dataclass(frozen=True, eq=False)
class Terms:
    """The parts of the likelihood at some parameters."""

    weighting: EventWeights
    risk: Floats
    """w e^η for each row."""
    inverse: Floats
    """1/(S₀ − f E₀) for each slot in use, and otherwise 0."""


class PartialLikelihood:
    """For a model matrix in orthonormal coordinates, centred within baseline strata."""

    def __init__(self, x: Floats, sets: RiskSets, ties: Ties) -> None:
        self.x, self.sets, count = np.ascontiguousarray(x), sets, len(sets.steps)
        self.events = np.flatnonzero(sets.event)
        self.event_step = sets.last[self.events]
        self._over_events = summing(self.event_step, count)
        self._has_ties = ties == "efron" and len(self.events) > count
        step = self._slot_step = np.sort(self.event_step) if self._has_ties else np.arange(count)
        self._slot = (np.arange(len(step)) - np.searchsorted(step, step)).astype(float)[:, None]
        self._over_slots = summing(step, count)
        self._event_x = self.x[self.events]
        self._moments, self._cross = Moments(sets, self.x), CrossProducts(self.x)

    def weighting(self, weights: Floats, trend: Floats | None = None) -> EventWeights:
        """For n × b weights. `trend` multiplies each step's part of the likelihood by g(t)."""
        weights = np.ascontiguousarray(weights)
        of_events = weights.take(self.events, axis=0)
        count = np.ones((len(self.sets.steps), weights.shape[1]))
        if self._has_ties:
            count = np.maximum(self._over_events @ (of_events != 0).astype(float), 1.0)
        if trend is not None:
            of_events *= trend[self.event_step, None]
        fraction = self._slot / count.take(self._slot_step, axis=0)
        in_use = (fraction < 1).astype(float)
        fraction *= in_use
        observed, total = np.dot(self._event_x.T, of_events), self._over_events @ of_events
        return EventWeights(weights, observed, count, total / count, fraction, in_use)

    def terms(self, parameters: Floats, weighting: EventWeights) -> Terms:
        """For b × p parameters, or one row of them that serves for all."""
        weights = weighting.weights
        x = self._single_x if weights.dtype == np.float32 else self.x
        risk = np.dot(x, parameters.T.astype(weights.dtype))
        np.exp(risk, out=risk)
        risk = np.multiply(risk, weights, out=risk if risk.shape == weights.shape else None)
        at_risk, tied = self.sets.totals(risk)
        # A step without events counts for nothing, and its risk set may be empty.
        denominator = np.where(weighting.mean_weight == 0, np.inf, at_risk)
        if self._has_ties:
            lost = tied.take(self._slot_step, axis=0)
            lost *= weighting.fraction
            denominator = np.subtract(denominator.take(self._slot_step, axis=0), lost, out=lost)
        return Terms(weighting, risk, np.divide(weighting.in_use, denominator, out=denominator))

    def slot_sums(self, terms: Terms, power: int, how_many: int) -> list[Floats]:
        """At each step Σ_f f^i/(S₀ − f E₀)^power, for i = 0, 1, …"""
        values = terms.inverse if power == 1 else np.square(terms.inverse)
        sums = [self._over_slots @ values]
        for _ in range(1, how_many):
            values = values * terms.weighting.fraction
            sums.append(self._over_slots @ values)
        return sums

    def height(self, parameters: Floats, terms: Terms) -> float:
        """ℓ, for one set of parameters and weights."""
        logs = np.log(terms.inverse, out=np.zeros_like(terms.inverse), where=terms.inverse != 0)
        height = parameters @ terms.weighting.observed[:, 0]
        height += np.vdot(terms.weighting.mean_weight, self._over_slots @ logs)
        return float(height) if np.isfinite(terms.risk.sum() + height) else np.nan

    def derivatives(self, terms: Terms, curvature: Curvature) -> tuple[Floats, Floats]:
        """The b × p scores and, if `curvature` asks for it, the b × p × p information."""
        rough, mean_weight = curvature == "rough", terms.weighting.mean_weight
        a, b = self.slot_sums(terms, 1, 2)
        # Each row's expected events, w e^η Σ ΔH₀, in which its own tied step counts only in part.
        expected = self.sets.exposure(mean_weight * a, -mean_weight * b)
        expected *= terms.risk
        x = self._single_x if rough else self.x
        score = (terms.weighting.observed - np.dot(x.T, expected)).T
        if curvature is None:
            return score, np.empty((len(score), 0, 0))
        # J = Σ expected x x′ − Σ_steps (D/d) Σ_f x̄ x̄′, with x̄ = (S₁ − f E₁)/(S₀ − f E₀).
        information = self._cross(expected.T, slice(None), exact=not rough)
        moments = (self._single_moments if rough else self._moments)(terms.risk)
        at_risk, tied = (np.ascontiguousarray(sums.T) for sums in moments)
        a, b, c = ((mean_weight * s).T.copy()[:, None] for s in self.slot_sums(terms, 2, 3))
        if not self._has_ties:
            return score, information - (a * at_risk) @ at_risk.swapaxes(1, 2)
        information -= (a * at_risk - b * tied) @ at_risk.swapaxes(1, 2)
        information -= (c * tied - b * at_risk) @ tied.swapaxes(1, 2)
        return score, information

    @cached_property
    def _single_x(self) -> np.ndarray:
        return self.x.astype(np.float32)

    @cached_property
    def _single_moments(self) -> Moments:
        return Moments(self.sets, self._single_x)


class Climb:
    """The `Likelihood` of one run of Newton's method, which keeps its last `EventWeights`."""

    def __init__(self, likelihood: PartialLikelihood, scale: float = 1.0) -> None:
        self._likelihood, self.scale = likelihood, scale
        self._last: tuple[Floats, EventWeights] | None = None

    def weighting(self, weights: Floats) -> EventWeights:
        """For b × n weights. They are the last ones again if they view the same memory."""
        if self._last is None or _memory(self._last[0]) != _memory(weights):
            self._last = weights, self._likelihood.weighting(np.atleast_2d(weights).T)
        return self._last[1]

    def objective(self, parameters: Floats, weights: Floats) -> float:
        terms = self._likelihood.terms(parameters[None], self.weighting(weights))
        return self._likelihood.height(parameters, terms)

    def derivatives(
        self, parameters: Floats, weights: Floats, curvature: Curvature
    ) -> tuple[Floats, Floats]:
        weighting = self.weighting(weights)
        terms = self._likelihood.terms(
            parameters, weighting.single if curvature == "rough" else weighting
        )
        return self._likelihood.derivatives(terms, curvature)

    def movement(self, step: Floats) -> float:
        return float(np.abs(self._likelihood.x @ step).max())


def _memory(array: Floats) -> tuple[int, int]:
    return array.ctypes.data, array.size
