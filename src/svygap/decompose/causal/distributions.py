"""The normal and Poisson distributions, in the forms that summation and simulation need."""

import functools

import numpy as np
from scipy import special

from svygap.arrays import Floats

_LARGE_MEAN = 30


def poisson_mass(count: Floats, mean: Floats) -> Floats:
    return np.asarray(np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1)))


@functools.cache
def normal_quadrature(order: int) -> tuple[Floats, Floats]:
    """Gauss and Hermite's values and probabilities, exact for polynomials below degree 2·order."""
    nodes, shares = special.roots_hermitenorm(order)
    return nodes, shares / shares.sum()


def poisson_quantile(uniform: Floats, mean: Floats) -> Floats:
    """The first count at which the distribution function passes `uniform`."""
    shape = np.broadcast_shapes(uniform.shape, mean.shape)
    parts = (uniform, mean, np.exp(-mean))
    left, mean, mass = (np.broadcast_to(part, shape).flatten() for part in parts)
    count = np.zeros(len(left))
    if len(at := np.flatnonzero(mean > _LARGE_MEAN)):
        # Start a little below the Cornish-Fisher approximation, and not from 0.
        z, large = special.ndtri(left[at]).clip(-9), mean[at]
        start = np.maximum(np.floor(large + np.sqrt(large) * z + (z**2 - 1) / 6) - 3, 0)
        count[at], mass[at] = start, poisson_mass(start, large)
        left[at] -= special.pdtr(start, large) - mass[at]
    drawn, going = np.empty(len(left)), np.arange(len(left))
    while len(going):
        left -= mass
        drawn[going] = count
        more = np.flatnonzero((left >= 0) & (mass > 0))
        going, left, mean, count = going[more], left[more], mean[more], count[more] + 1
        mass = mass[more] * mean / count
    return drawn.reshape(shape)
