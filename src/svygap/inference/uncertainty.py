"""The three forms of joint uncertainty: linearised, replicates and posterior draws.

Each gives a *root* D of the covariance matrix, V = D′D, and passes through smooth functions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from svygap.arrays import Floats, Numbers

Smooth = Callable[[Numbers], Numbers]
"""A function from m × k to m × j arrays, row by row, that also accepts complex numbers."""

MOST_FAILED = 0.10
"""The largest share of replicates that may fail while the rest still give a variance."""

_STEP = 1e-40


@dataclass(frozen=True)
class Linearized:
    """Scaled deviations of PSU totals, or any other root of the covariance matrix."""

    deviations: Floats

    @classmethod
    def from_root(cls, root: Floats) -> "Linearized":
        """Keep at most k rows of an m × k root; its triangular factor has the same D′D."""
        if len(root) <= root.shape[1]:
            return cls(root)
        known = np.isfinite(root).all(axis=0)
        triangle = np.linalg.qr(root if known.all() else np.where(known, root, 0.0), mode="r")
        return cls(np.where(known, triangle, np.nan))

    def root(self, values: Floats) -> Floats:
        return self.deviations

    def through(self, function: Smooth, values: Floats) -> Self:
        # The delta method by a complex step: Im f(θ + ihd)/h is ∇f·d to rounding error.
        stepped = function(values + 1j * _STEP * self.deviations)
        return replace(self, deviations=stepped.imag / _STEP)


@dataclass(frozen=True)
class Imputed(Linearized):
    """A root of Rubin's Ū above a root of (1 + 1/m) B, which has a row for each imputation."""

    imputations: int

    def parts(self, root: Floats) -> tuple[Floats, Floats]:
        """The rows of a root that stand for the variance within and between imputations."""
        return root[: -self.imputations], root[-self.imputations :]


@dataclass(frozen=True)
class Replicates:
    """The statistic in each replicate, with the constants c_r of V = Σ c_r (θ_r − θ)(θ_r − θ)′."""

    samples: Floats
    scales: Floats
    center: str = "estimate"
    is_bootstrap: bool = False
    halfway: Floats | None = None
    """If some replicates failed, the statistic halfway to the weights of each."""

    def root(self, values: Floats) -> Floats:
        usable = np.isfinite(self.samples)
        with np.errstate(all="ignore"):
            if self.center == "mean":
                values = np.where(usable, self.samples, 0.0).sum(axis=0) / usable.sum(axis=0)
            deviations = np.where(usable, self.samples - values, 0.0)
            # Where replicates failed, the rest stand in for them.
            rescale = self.scales.sum() / (self.scales @ usable) if self.scales.any() else 1.0
            root = deviations * np.sqrt(self.scales[:, None] * rescale)
        return np.where((~usable).mean(axis=0) > MOST_FAILED, np.nan, root)

    def through(self, function: Smooth, values: Floats) -> "Replicates":
        halfway = None if self.halfway is None else function(self.halfway)
        return replace(self, samples=function(self.samples), halfway=halfway)


@dataclass(frozen=True)
class Draws:
    """Equally weighted draws from a posterior distribution."""

    samples: Floats

    def root(self, values: Floats) -> Floats:
        root: Floats = (self.samples - values) / np.sqrt(len(self.samples) - 1)
        return root

    def through(self, function: Smooth, values: Floats) -> "Draws":
        return Draws(function(self.samples))


Uncertainty = Linearized | Replicates | Draws
