"""Cox's weighted partial likelihood and its derivatives, for one set of weights.

At a step with d tied events of total weight D, let S₀ = Σ w e^η over those at risk and E₀ the same
over the events. Efron's method spreads the events over d slots, with f = 0, 1/d, … (d − 1)/d:

    ℓ = Σ w δ η − Σ_steps (D/d) Σ_f log(S₀ − f E₀)        ΔH₀ = (D/d) Σ_f 1/(S₀ − f E₀)

Breslow's method is the same with d = 1. An event of zero weight does not count in d.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from svygap.arrays import Floats, Integers, chunks
from svygap.solvers.newton import Curvature
from svygap.solvers.survival.risk_sets import RiskSets

Ties = Literal["efron", "breslow"]

_RUN = 2048


@dataclass(frozen=True, eq=False)
class EventWeights:
    """The parts of the likelihood that the weights alone decide."""

    weights: Floats
    observed: Floats
    """w δ for each row."""
    count: Floats
    """d for each step, or 1 if the weights leave it no event."""
    mean_weight: Floats
    """D/d for each step."""
    fraction: Floats
    """f for each slot but the first of its step; 1 or more for those beyond d."""

    @property
    def total(self) -> Floats:
        """D for each step."""
        return self.count * self.mean_weight


@dataclass(frozen=True, eq=False)
class Terms:
    """The parts of the likelihood at some parameters."""

    weighting: EventWeights
    risk: Floats
    """w e^η for each row."""
    first: Floats
    """1/S₀, for the first slot of each step."""
    later: Floats
    """1/(S₀ − f E₀) for the other slots, and 0 for those beyond d."""
    height: float
    """ℓ."""


class PartialLikelihood:
    """For a model matrix in orthonormal coordinates, centred within baseline strata."""

    def __init__(self, x: Floats, sets: RiskSets, ties: Ties) -> None:
        self.x, self.sets, self.is_efron = np.ascontiguousarray(x), sets, ties == "efron"
        self._events = np.flatnonzero(sets.event)
        self._event_step = sets.last[self._events]
        extra = (np.bincount(self._event_step) - 1) * self.is_efron
        self.tied = np.flatnonzero(extra)
        """The steps that have more than one slot."""
        extra = extra[self.tied]
        self._slot_step, self._starts = np.repeat(self.tied, extra), np.cumsum(extra) - extra
        self._slot = np.arange(1.0, extra.sum() + 1) - np.repeat(self._starts, extra)
        self.place = np.full(len(sets.steps) + 1, -1)
        """Where each step is among those, or −1."""
        self.place[self.tied] = np.arange(len(self.tied))
        place = self.place[self._event_step]
        order = np.flatnonzero(place >= 0)
        order = order[np.argsort(place[order], kind="stable")]
        self._tied_rows, self._tie = self._events[order], place[order]

    def weighting(self, weights: Floats, trend: Floats | None = None) -> EventWeights:
        """`trend` multiplies each step's part of the likelihood by g(t)."""
        of_events, step = weights[self._events], self._event_step
        count = np.ones(len(self.sets.steps))
        count[self.tied] = np.maximum(np.bincount(step, of_events != 0)[self.tied], 1)
        if trend is not None:
            of_events *= trend[step]
        observed = np.zeros(len(weights))
        observed[self._events] = of_events
        mean_weight = np.bincount(step, of_events) / count
        return EventWeights(
            weights, observed, count, mean_weight, self._slot / count[self._slot_step]
        )

    def terms(self, parameters: Floats, weighting: EventWeights) -> Terms:
        risk = np.dot(self.x, parameters)
        height = np.dot(risk, weighting.observed)
        np.exp(risk, out=risk)
        risk *= weighting.weights
        at_risk, tied = self.sets.totals(risk)
        # A step without events counts for nothing, and its risk set may be empty.
        at_risk[weighting.mean_weight == 0] = np.inf
        step, fraction = self._slot_step, weighting.fraction
        first = 1 / at_risk
        later = 1 / np.where(fraction < 1, at_risk[step] - fraction * tied[step], np.inf)
        for share, inverse in (weighting.mean_weight, first), (weighting.mean_weight[step], later):
            height += np.dot(share, np.log(np.where(inverse == 0, 1.0, inverse)))
        height = float(height) if np.isfinite(risk.sum() + height) else np.nan
        return Terms(weighting, risk, first, later, height)

    def cancellation(self, terms: Terms) -> float:
        """How many times S₀ the running sums are of which delayed entry makes it a difference."""
        sets, total = self.sets, np.abs(terms.weighting.total)
        sums = np.bincount(sets.stratum, np.abs(terms.risk))[sets.steps.stratum]
        return float(np.dot(total, sums * np.abs(terms.first)) / total.sum())

    def slot_sums(self, terms: Terms, power: int) -> list[Floats]:
        """(D/d) Σ_f f^i/(S₀ − f E₀)^power at each step for i = 0, and the `tied` for 1 … power."""
        mean_weight = terms.weighting.mean_weight
        values, sums = terms.later**power * mean_weight[self._slot_step], []
        for _ in range(power + 1):
            sums.append(np.add.reduceat(values, self._starts))
            values = values * terms.weighting.fraction
        whole = mean_weight * terms.first**power
        whole[self.tied] += sums[0]
        return [whole, *sums[1:]]

    def exposure(self, per_step: Floats, at_tie: Floats) -> Floats:
        """For each row, Σ `per_step` while it is at risk, plus `at_tie` if its event is tied."""
        exposure = self.sets.exposure(per_step)
        exposure[self._tied_rows] += at_tie[self._tie]
        return exposure

    def moments(self, terms: Terms) -> Iterator[tuple[slice, Floats, Integers, Floats]]:
        """For each run of steps S₁ = Σ w e^η x, and its tied steps with E₁, the events' part."""
        rows = self._tied_rows
        events = (
            terms.risk[rows],
            rows,
            np.append(self._starts + np.arange(len(self.tied)), len(rows)),
        )
        tied = sparse.csr_array(events, (len(self.tied), len(self.x))) @ self.x
        for run, at_risk in self.sets.moments(self.x, terms.risk):
            own = np.arange(*np.searchsorted(self.tied, [run.start, run.stop]))
            yield run, at_risk, own, tied[own]

    def derivatives(self, terms: Terms, curvature: Curvature) -> tuple[Floats, Floats]:
        """The score and, if `curvature` asks for it, the information."""
        # Each row's expected events, w e^η Σ ΔH₀, in which its own tied step counts only in part.
        jumps, spared = self.slot_sums(terms, 1)
        expected = self.exposure(jumps, -spared)
        expected *= terms.risk
        score = np.dot(terms.weighting.observed - expected, self.x)
        if curvature is None:
            return score, np.empty((0, 0))
        # J = Σ expected x x′ − Σ_steps (D/d) Σ_f x̄ x̄′, with x̄ = (S₁ − f E₁)/(S₀ − f E₀).
        information, (a, b, c) = _squares(self.x, expected), self.slot_sums(terms, 2)
        for run, at_risk, own, tied in self.moments(terms):
            crossed = np.dot(at_risk[self.tied[own] - run.start].T * b[own], tied)
            information -= _squares(at_risk, a[run]) - crossed - crossed.T + _squares(tied, c[own])
        return score, information


def _squares(x: Floats, multipliers: Floats) -> Floats:
    parts = (np.dot(x[run].T * multipliers[run], x[run]) for run in chunks(len(x), _RUN))
    return sum(parts, np.zeros((x.shape[1], x.shape[1])))


class Climb:
    """The `Likelihood` of Newton's method for these weights alone, which keeps its last `Terms`."""

    def __init__(self, likelihood: PartialLikelihood, weights: Floats, scale: float = 1.0) -> None:
        self._likelihood, self.scale = likelihood, scale
        self._weighting = likelihood.weighting(weights)
        self._last: tuple[Floats, Terms] | None = None
        self.null_information: Floats | None = None
        """J at θ = 0, once the climb has been there."""

    def terms(self, parameters: Floats) -> Terms:
        if self._last is None or not np.array_equal(self._last[0], parameters):
            self._last = None  # Its memory is free for the next.
            self._last = parameters.copy(), self._likelihood.terms(parameters, self._weighting)
        return self._last[1]

    def objective(self, parameters: Floats, weights: Floats) -> float:
        return self.terms(parameters).height

    def derivatives(
        self, parameters: Floats, weights: Floats, curvature: Curvature
    ) -> tuple[Floats, Floats]:
        score, information = self._likelihood.derivatives(self.terms(parameters[0]), curvature)
        if curvature and not parameters.any():
            self.null_information = information
        return score[None], information[None]

    def movement(self, step: Floats) -> float:
        return float(np.abs(self._likelihood.x @ step).max())
