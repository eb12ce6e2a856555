"""Posterior draws of a random-walk trend in counts, by importance sampling over a grid of σ.

    η_1 ~ N(initial_mean, initial_sd²)     η_t ~ N(η_{t−1}, σ² Δ_t)     σ ~ half-N(0, step_sd²)

Given σ the posterior of η is log-concave and close to a Gaussian walk. Paths are proposed from
these walks, weighted by the true likelihood and resampled. The approximation therefore decides
how many proposals are needed, and not where the draws converge.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from svygap.arrays import Floats, Integers
from svygap.solvers.kish import effective_size
from svygap.solvers.rates.counts import Counts
from svygap.solvers.rates.random_walk import GaussianWalk

_GRID_POINTS = 48
_NEGLIGIBLE = 13.0
"""How far below its peak the log density of log σ is at the ends of the grid."""
_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(12)
_MATCHING_ROUNDS = 8
_POWERS = np.array([1.0, 0.5, 0.15, 0.0])
_SHARES = np.array([0.8, 0.1, 0.05, 0.05])
_MOST_BATCHES = 50


@dataclass(frozen=True)
class Prior:
    initial_mean: float
    initial_sd: float
    step_sd: float


@dataclass(frozen=True, eq=False)
class Trend:
    rates: Floats
    """T × draws, equally weighted and in random order."""
    sigma: float
    """The posterior mean of σ."""
    effective_draws: float
    """Kish's effective size of the draws, in which a path drawn k times has the weight k."""
    efficiency: float
    """The effective share of the proposals; 1 if the approximation is exact."""


class _Batch(NamedTuple):
    paths: Floats
    place: Integers
    """Where each path's σ is in the grid."""
    log_weights: Floats


def sample_trend(
    counts: Counts, steps: Floats, prior: Prior, draws: int, generator: np.random.Generator
) -> Trend:
    """The posterior of one series, whose periods are `steps` apart."""
    sigma = _sigma_grid(counts, steps, prior)
    walk = _laplace(counts, steps, prior, sigma)
    chance = special.softmax(_log_density(counts, walk, prior, sigma))
    proposal = _Proposal(counts, _match_moments(counts, walk), chance, _log_prior(prior, sigma))

    size = max(draws, 1000)
    batches: list[_Batch] = []
    for _ in range(_MOST_BATCHES):
        batches.append(proposal.draw(size, generator))
        weights = special.softmax(np.concatenate([batch.log_weights for batch in batches]))
        if effective_size(weights) >= 1.5 * size:
            break
    paths = np.hstack([batch.paths for batch in batches])
    place = np.concatenate([batch.place for batch in batches])

    # Systematic resampling repeats a path only as often as its weight demands.
    marks = (generator.random() + np.arange(draws)) / draws
    chosen = np.searchsorted(weights.cumsum()[:-1], marks)
    return Trend(
        counts.rate(paths[:, generator.permutation(chosen)]),
        float(weights @ sigma[place]),
        effective_size(np.bincount(chosen) / draws),
        effective_size(weights) / len(weights),
    )


def _sigma_grid(counts: Counts, steps: Floats, prior: Prior) -> Floats:
    """Evenly spaced in log σ, across the range that a coarse search finds to hold the posterior."""
    least, most = 1e-8 * min(prior.step_sd, 1.0), max(6 * prior.step_sd, 20.0)
    coarse = np.geomspace(least, most, _GRID_POINTS)
    density = _log_density(counts, _laplace(counts, steps, prior, coarse), prior, coarse)
    held = np.flatnonzero(density > density.max() - _NEGLIGIBLE)
    ends = coarse[np.clip([held[0] - 1, held[-1] + 1], 0, len(coarse) - 1)]
    return np.geomspace(ends[0], ends[1], _GRID_POINTS)


def _log_prior(prior: Prior, sigma: Floats) -> Floats:
    """The prior density of log σ."""
    return np.log(sigma) - (sigma / prior.step_sd) ** 2 / 2


def _log_density(counts: Counts, walk: GaussianWalk, prior: Prior, sigma: Floats) -> Floats:
    """Laplace's approximation to the posterior density of log σ."""
    mismatch = counts.log_likelihood(walk.mean) - walk.log_factors(walk.mean)
    density: Floats = _log_prior(prior, sigma) + walk.log_mass + mismatch.sum(axis=0)
    return density


def _laplace(counts: Counts, steps: Floats, prior: Prior, sigma: Floats) -> GaussianWalk:
    """For each σ, the Gaussian walk with the posterior's mode and curvature, by Newton's method."""
    variance = np.vstack([np.full(len(sigma), prior.initial_sd**2), np.outer(steps, sigma**2)])
    eta = np.repeat(counts.start()[:, None], len(sigma), axis=1)
    for _ in range(200):
        score, information = counts.derivatives(eta)
        walk = GaussianWalk(prior.initial_mean, variance, information, score + information * eta)
        step = walk.mean - eta
        longest = np.abs(step).max(axis=0)
        if longest.max() < 1e-4:
            break
        # The curvature changes by a factor of about e over one unit, so no step goes further.
        eta = eta + step / np.maximum(longest, 1.0)
    return walk


def _match_moments(counts: Counts, walk: GaussianWalk) -> GaussianWalk:
    """Move each factor towards the one that gives η_t its true mean and variance.

    This is expectation propagation. With few cases the likelihood is skewed, and the mode and
    curvature put the proposals in the wrong place.
    """
    periods, walks = walk.mean.shape
    for _ in range(_MATCHING_ROUNDS):
        spread = np.sqrt(walk.variance)
        eta = walk.mean + spread * _NODES[:, None, None]
        exact = counts.log_likelihood(eta.transpose(1, 0, 2).reshape(periods, -1))
        mismatch = exact.reshape(periods, -1, walks).transpose(1, 0, 2) - walk.log_factors(eta)
        tilted = special.softmax(mismatch + np.log(_NODE_WEIGHTS)[:, None, None], axis=0)
        offset = np.tensordot(_NODES, tilted, 1)
        ratio = np.maximum(np.tensordot(_NODES**2, tilted, 1) - offset**2, 0.25)
        if max(np.abs(offset).max(), np.abs(ratio - 1).max()) < 0.01:
            break
        # Half steps, since all periods move at once.
        added = np.maximum((1 / ratio - 1) / walk.variance, -walk.precision) / 2
        shift = walk.shift + added * walk.mean + offset / ratio / spread / 2
        walk = replace(walk, precision=walk.precision + added, shift=shift)
    return walk


class _Proposal:
    """For each σ, a mixture of the fitted walk and wider ones, with its factors raised to powers.

    A count that is zero or censored bounds a rate from one side only. The wide walks reach the
    long tail on the other side, and the widest is the prior, which bounds the weights.
    """

    def __init__(self, counts: Counts, walk: GaussianWalk, chance: Floats, log_prior: Floats):
        self._counts, self._fitted, self._log_prior = counts, walk, log_prior
        self._shares = np.outer(_SHARES, chance)
        self._walks = GaussianWalk(
            walk.origin,
            np.tile(walk.step_variance, len(_POWERS)),
            np.kron(_POWERS, walk.precision),
            np.kron(_POWERS, walk.shift),
        )

    def draw(self, size: int, generator: np.random.Generator) -> _Batch:
        sizes = generator.multinomial(size, self._shares.ravel())
        paths = self._walks.draw(sizes, generator)
        place = np.repeat(np.arange(len(sizes)) % len(self._log_prior), sizes)
        # The random-walk prior is common to the posterior and the proposal, and cancels.
        shift, precision = self._fitted.shift[:, place], self._fitted.precision[:, place]
        factors = (paths * (shift - precision * paths / 2)).sum(axis=0)
        log_mass = self._walks.log_mass.reshape(self._shares.shape)[:, place]
        proposed = np.log(self._shares[:, place]) + np.outer(_POWERS, factors) - log_mass
        posterior = self._log_prior[place] + self._counts.log_likelihood(paths).sum(axis=0)
        return _Batch(paths, place, posterior - np.logaddexp.reduce(proposed, axis=0))
