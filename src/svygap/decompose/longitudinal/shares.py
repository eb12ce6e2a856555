"""A group's shares p(t, z) of the J values of the modifier, as a function of its rows' weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from svygap.arrays import Floats
from svygap.solvers.smoothing.local import gaussian


@dataclass(frozen=True, eq=False)
class FixedShares:
    """The same shares at every time."""

    membership: sparse.csr_array
    """A sparse matrix that shares out what each row counts among the J values."""
    times: Floats

    def of(self, weights: Floats) -> Floats:
        """b × T × J shares for b × n weights."""
        totals = (self.membership.T @ weights.T).T[:, None]
        return np.repeat(totals / totals.sum(axis=-1, keepdims=True), len(self.times), axis=1)

    def influence(self, weights: Floats, times: slice, values: Floats) -> Floats:
        """That of Σ_z p(z) v(t, z) at some times, where v is held fixed: (v(t, zᵢ) − mean)/W."""
        totals = weights @ self.membership
        centred = values.T - values @ totals / totals.sum()
        return np.asarray(self.membership @ centred / totals.sum())


@dataclass(frozen=True, eq=False)
class MovingShares:
    """At each time, the local-linear mean of the rows' memberships."""

    membership: sparse.csr_array
    times: Floats
    visits: Floats
    """The time of each row."""
    bandwidth: float

    def of(self, weights: Floats) -> Floats:
        """b × T × J shares for b × n weights."""
        parts = (local_line(self.visits - at, weights, self.bandwidth)[0] for at in self.times)
        return np.stack([(self.membership.T @ (weights * part).T).T for part in parts], axis=1)

    def influence(self, weights: Floats, times: slice, values: Floats) -> Floats:
        """That of Σ_z p(t, z) v(t, z): each row's part in the mean times its residual."""
        influences = []
        for at, own in zip(self.times[times], values, strict=True):
            distance, v = self.visits - at, self.membership @ own
            level, slope = local_line(distance, weights, self.bandwidth)
            influences.append(
                level * (v - (weights * v) @ level - (weights * v) @ slope * distance)
            )
        return np.asarray(np.nan_to_num(np.column_stack(influences)))


def local_line(distance: Floats, weights: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    """a and c such that the kernel-weighted line through v has level Σ w a v and slope Σ w c v."""
    kernel = gaussian(np.square(distance / bandwidth)) if bandwidth else 1.0 * (distance == 0)
    with np.errstate(all="ignore"):
        kernel = kernel / (weights @ kernel)[..., None]
        centre = ((weights * kernel) @ distance)[..., None]
        variance = (weights * kernel * np.square(distance - centre)).sum(axis=-1, keepdims=True)
        slope = (
            kernel
            * (distance - centre)
            / np.where(variance > 1e-10 * bandwidth**2, variance, np.inf)
        )
    return kernel - centre * slope, slope
