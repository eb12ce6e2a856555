"""Quantile regression on many rows, of which the simplex sees only those near each plane.

A pilot fit β̃ to a subsample tells roughly where a plane lies. A row with |y − x′β̃| > r |x| is on
the same side of every plane with |β − β̃| < r, and so enters only through a sum. A solution for the
other rows that lies within r of the pilot is therefore the exact solution for all.
"""

import numpy as np

from svygap.arrays import Booleans, Floats, Integers, chunks
from svygap.solvers.quantile.programme import Programme

FEWEST_ROWS = 30_000
ROWS_PER_SQUARED_COLUMN = 1000
"""With fewer rows than these two ask for, the pilot and the bands would hold most of them."""

_LEVELS_AT_ONCE = 16
_TIED = 1e-7
"""A reach under this share of the outcome's scale shows that the plane lies on a heap."""


def solve(
    programme: Programme, shares: Floats, levels: Floats, start: Floats, shakes: tuple[float, float]
) -> tuple[Floats, Booleans]:
    """What `Programme.walk` gives, by screening the rows where that pays."""
    size, count = len(start), np.count_nonzero(shares)
    if count < max(FEWEST_ROWS, ROWS_PER_SQUARED_COLUMN * size**2):
        return programme.walk(shares, levels, start, shakes[0])
    # This many draws make the pilot cost about as much as the bands.
    draws = 2.5 * (size * count) ** (2 / 3)
    planes, _ = programme.walk(_subsample(programme, shares, draws), levels, start, shakes[0])
    # Each of p coefficients misses by √(τ(1 − τ)/m) in level, and a row's length is about √p.
    parts = (size + 2) * (3 * np.sqrt(levels * (1 - levels) / draws) + size / draws)

    kept, targets = np.flatnonzero(shares), programme.targets(shares, levels)
    solved = np.zeros(len(levels), dtype=bool)
    # Among millions of rows, some lie so close that the first shake puts them out of order.
    for widening, shake in (1, shakes[0]), (2, shakes[1]), (4, shakes[1]):
        pending = np.flatnonzero(~solved)
        for run in chunks(len(pending), _LEVELS_AT_ONCE):
            at = pending[run]
            planes[at], solved[at] = _refined(
                programme, shares, kept, targets[at], planes[at], widening * parts[at], shake
            )
    if len(rest := np.flatnonzero(~solved)):
        planes[rest], solved[rest] = programme.walk(
            shares, levels[rest], planes[rest[0]], shakes[0]
        )
    return planes, solved


def _subsample(programme: Programme, shares: Floats, draws: float) -> Floats:
    """The shares of a systematic sample, which favours long rows such as those of a rare level."""
    cumulative = np.cumsum(shares * programme.lengths)
    hits = np.diff(np.floor(cumulative * (draws / cumulative[-1]) + 0.5), prepend=0.0)
    hits /= programme.lengths
    return np.asarray(hits / hits.sum())


def _refined(
    programme: Programme,
    shares: Floats,
    kept: Integers,
    targets: Floats,
    pilots: Floats,
    parts: Floats,
    shake: float,
) -> tuple[Floats, Booleans]:
    """The fits to those `parts` of the rows that are nearest each pilot, and which suit all."""
    surveyed = np.sort(np.abs(_distances(programme, kept[::64], pilots)))
    reaches = surveyed[np.arange(len(parts)), (parts.clip(max=0.5) * surveyed.shape[1]).astype(int)]
    planes, solved = pilots.copy(), np.zeros(len(pilots), dtype=bool)
    if not len(free := np.flatnonzero(reaches > _TIED * programme.scale)):
        return planes, solved
    is_near, below = _screened(programme, shares, kept, pilots[free], reaches[free, None])
    for index, near, target in zip(free, is_near, targets[free] - below, strict=True):
        rows, pilot = np.compress(near, kept), pilots[index]
        band_sizes = np.full((1, 2), len(rows) / 8 + 1)
        (plane,), (optimal,) = programme.walk_in(
            rows, shares, target[None], pilot, band_sizes, shake, most_passes=6
        )
        planes[index] = plane if np.isfinite(plane).all() else pilot
        solved[index] = optimal and np.linalg.norm(plane - pilot) < 0.99 * reaches[index]
    return planes, solved


def _screened(
    programme: Programme, shares: Floats, kept: Integers, planes: Floats, reaches: Floats
) -> tuple[Booleans, Floats]:
    """For each plane, which `kept` rows are within reach, and Σ w x over those further below."""
    is_near, sums = np.empty((len(planes), len(kept)), dtype=bool), np.zeros(planes.shape)
    for run in chunks(len(kept), 4096):
        rows = kept[run]
        distances = _distances(programme, rows, planes)
        is_below = distances < -reaches
        is_near[:, run] = (distances <= reaches) ^ is_below
        sums += np.dot(is_below * shares[rows], programme.x.take(rows, axis=0))
    return is_near, sums


def _distances(programme: Programme, rows: Integers, planes: Floats) -> Floats:
    """Planes × rows: the residuals over the rows' lengths."""
    distances: Floats = np.dot(-planes, programme.x.take(rows, axis=0).T)
    distances += programme.y[rows]
    distances *= 1 / programme.lengths[rows]
    return distances
