"""The three forms of joint uncertainty: linearised, replicates and posterior draws.

Each passes through smooth functions, and can be put in the first form, from which every variance
and covariance is read.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from svygap.arrays import Floats, Integers, triangular
from svygap.inference.derivatives import Smooth, along, jacobian

MOST_FAILED = 0.10
"""The largest share of replicates that may fail while the rest still give a variance."""

_TIED = 1e-9
"""An eigenvalue of a correlation matrix that the rounding of millions of sums could produce."""


class Implicit(Protocol):
    """A finite covariance matrix that is too large to form, except for a few values at a time."""

    @property
    def variances(self) -> Floats: ...

    def covariance(self, columns: Integers) -> Floats: ...

    def times(self, matrix: sparse.csc_array) -> Self:
        """That of the values times a k × j matrix."""

    def beside(self, others: Sequence[Self]) -> Self:
        """That of these values and then the others', which are from the same design."""


@dataclass(frozen=True)
class Linearized:
    """A covariance matrix D′D, with that of any `implicit` parts added to it.

    A value without a variance has NaN in D, which therefore always has a row.
    """

    deviations: Floats
    """D: scaled deviations of PSU totals, or any other root."""
    implicit: tuple[Implicit, ...] = field(default=(), kw_only=True)

    @classmethod
    def from_blocks(cls, blocks: Iterable[Floats]) -> "Linearized":
        """From runs of the rows of D. At most k rows are kept: its triangular factor."""
        kept, known = None, np.ones(1, dtype=bool)
        for block in blocks:
            known = known & np.isfinite(block).all(axis=0)
            finite = block if known.all() else np.where(known, block, 0.0)
            kept = triangular(finite if kept is None else np.vstack([kept, finite]))
        assert kept is not None
        return cls(np.where(known, kept, np.nan))

    @cached_property
    def errors(self) -> Floats:
        own = np.einsum("ij,ij->j", self.deviations, self.deviations)
        errors: Floats = np.sqrt(own + sum(part.variances for part in self.implicit))
        return errors

    def covariance(self, columns: Integers) -> Floats:
        own = self.deviations[:, columns]
        covariance = own.T @ own
        for part in self.implicit:
            covariance += part.covariance(columns)
        return covariance

    def root(self, columns: Integers) -> Floats:
        """A root of the covariance of some values, whose last rows are those of D."""
        own = self.deviations[:, columns]
        if not self.implicit:
            return own
        rest = Linearized(np.zeros_like(self.deviations[:1]), implicit=self.implicit)
        errors = np.where(rest.errors[columns] > 0, rest.errors[columns], 1.0)
        sizes, directions = np.linalg.eigh(rest.covariance(columns) / errors / errors[:, None])
        kept = sizes > _TIED
        return np.vstack([(directions[:, kept] * np.sqrt(sizes[kept])).T * errors, own])

    def scaled(self, factors: Floats) -> Self:
        """That of each value times its factor."""
        if (factors == 1).all():
            return self
        finite, places = np.where(np.isfinite(factors), factors, 0.0), np.arange(len(factors))
        parts = (p.times(sparse.csc_array((finite, (places, places)))) for p in self.implicit)
        return replace(self, deviations=self.deviations * factors, implicit=tuple(parts))

    def linearized(self, values: Floats) -> Self:
        return self

    def through(self, function: Smooth, values: Floats) -> Self:
        """The delta method."""
        deviations = along(function, values, self.deviations)
        if not self.implicit:
            return replace(self, deviations=deviations)
        slopes, undefined = jacobian(function, values, np.nan_to_num(self.errors))
        return replace(
            self,
            deviations=np.where(undefined, np.nan, deviations),
            implicit=tuple(part.times(slopes) for part in self.implicit),
        )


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

    def linearized(self, values: Floats) -> Linearized:
        usable = np.isfinite(self.samples)
        with np.errstate(all="ignore"):
            if self.center == "mean":
                values = np.where(usable, self.samples, 0.0).sum(axis=0) / usable.sum(axis=0)
            deviations = np.where(usable, self.samples - values, 0.0)
            # Where replicates failed, the rest stand in for them.
            rescale = self.scales.sum() / (self.scales @ usable) if self.scales.any() else 1.0
            root = deviations * np.sqrt(self.scales[:, None] * rescale)
        return Linearized(np.where((~usable).mean(axis=0) > MOST_FAILED, np.nan, root))

    def through(self, function: Smooth, values: Floats) -> "Replicates":
        halfway = None if self.halfway is None else function(self.halfway)
        return replace(self, samples=function(self.samples), halfway=halfway)


@dataclass(frozen=True)
class Draws:
    """Equally weighted draws from a posterior distribution."""

    samples: Floats

    def linearized(self, values: Floats) -> Linearized:
        return Linearized((self.samples - values) / np.sqrt(len(self.samples) - 1))

    def through(self, function: Smooth, values: Floats) -> "Draws":
        return Draws(function(self.samples))


Uncertainty = Linearized | Replicates | Draws
