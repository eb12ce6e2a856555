"""A Gaussian random walk times a Gaussian factor in each period, in time linear in its length.

All arrays are T × m: a row for each period, and a column for each of m walks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svygap.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class GaussianWalk:
    """The density proportional to Π_t N(η_t; η_{t−1}, v_t) g_t(η_t), with η_0 = `origin`.

    The factor g_t(η) = exp(shift_t η − precision_t η²/2) stands in for the likelihood of period t.
    The precision matrix is tridiagonal; it is never formed, since 1/v_t may dwarf the rest.
    """

    origin: float
    step_variance: Floats
    precision: Floats
    shift: Floats

    @cached_property
    def conditionals(self) -> tuple[Floats, Floats, Floats]:
        """The slope, intercept and variance of η_t given η_{t−1}, by a backward filter."""
        slope, shift = np.empty((2, *self.shift.shape))
        later_precision = later_shift = np.zeros(self.shift.shape[1])
        for t in reversed(range(len(slope))):
            precision, shift[t] = self.precision[t] + later_precision, self.shift[t] + later_shift
            slope[t] = 1 / (1 + self.step_variance[t] * precision)
            later_precision, later_shift = slope[t] * precision, slope[t] * shift[t]
        variance = slope * self.step_variance
        return slope, variance * shift, variance

    @cached_property
    def mean(self) -> Floats:
        slope, intercept, _ = self.conditionals
        return _autoregression(self.origin, slope, intercept)

    @cached_property
    def variance(self) -> Floats:
        slope, _, variance = self.conditionals
        return _autoregression(0.0, slope**2, variance)

    @cached_property
    def log_mass(self) -> Floats:
        """The log of the integral of the product, which is its ratio to the density at the mean."""
        steps = np.diff(self.mean, axis=0, prepend=self.origin)
        terms = (np.log(self.conditionals[0]) - steps**2 / self.step_variance) / 2
        mass: Floats = (terms + self.log_factors(self.mean)).sum(axis=0)
        return mass

    def log_factors(self, eta: Floats) -> Floats:
        return eta * (self.shift - self.precision * eta / 2)

    def draw(self, sizes: Integers, generator: np.random.Generator) -> Floats:
        """`sizes[j]` paths from walk j, side by side."""
        slope, intercept, variance = self.conditionals
        noise = generator.standard_normal((len(slope), sizes.sum()))
        noise *= np.repeat(np.sqrt(variance), sizes, axis=1)
        noise += np.repeat(intercept, sizes, axis=1)
        return _autoregression(self.origin, np.repeat(slope, sizes, axis=1), noise)


def _autoregression(start: float, slope: Floats, added: Floats) -> Floats:
    """x_t = slope_t x_{t−1} + added_t."""
    path = np.empty_like(added)
    last: float | Floats = start
    for t in range(len(path)):
        last = path[t] = slope[t] * last + added[t]
    return path
