"""The direct plug-in bandwidth of Ruppert, Sheather and Wand (1995), for a Gaussian kernel.

With θ_rs the mean of m⁽ʳ⁾(t) m⁽ˢ⁾(t), the best bandwidth for a local linear fit to n rows on a
range of length 1 is (σ² / (2√π θ₂₂ n))^(1/5). Quartics fitted to blocks of the rows give first
guesses of σ² and θ₂₄, and those set the bandwidths of kernel estimates of θ₂₂ and σ².
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from svygap.arrays import Floats
from svygap.solvers.smoothing.local import gaussian

FEWEST_TIMES = 6
"""A quartic and its residual variance need this many distinct times."""

_TRIMMED = 0.01
_EDGE = 0.05
_MOST_BLOCKS = 5
_ROWS_PER_BLOCK = 20
_GRID = 401
_REACH = 4.0
"""The pilot kernels end at this many bandwidths."""
_PILOTS = ((1, 2), (1, 3), (1, 4), (2, 4), (4, 4), (8, 4), (16, 4))
"""The blocks and the degree of the polynomials that the pooled rule chooses from."""
_WIDEST = 0.125
"""As a share of the range. A wider kernel would flatten a bend that the pilot has missed."""
_ROOT_PI = np.sqrt(np.pi)


@dataclass(frozen=True, eq=False)
class _Scatter:
    """Distinct times in order, with the number of rows and the mean and variance of y at each."""

    time: Floats
    count: Floats
    mean: Floats
    variance: Floats

    def between(self, first: float, last: float) -> "_Scatter":
        """The rows between two ranks. Tied rows are shared out, so their order cannot matter."""
        count = np.diff(np.clip(np.append(0, np.cumsum(self.count)), first, last))
        kept = count > 0
        return _Scatter(self.time[kept], count[kept], self.mean[kept], self.variance[kept])


def _trimmed(time: Floats, y: Floats) -> tuple[_Scatter, int]:
    """The rows without the first and last few, and their number."""
    times, at = np.unique(time, return_inverse=True)
    count = np.bincount(at).astype(float)
    mean = np.bincount(at, y) / count
    every = _Scatter(times, count, mean, np.bincount(at, (y - mean[at]) ** 2) / count)
    trimmed = int(_TRIMMED * len(y))
    return every.between(trimmed, len(y) - trimmed), len(y) - 2 * trimmed


def pooled_bandwidth(groups: Sequence[tuple[Floats, Floats]]) -> float:
    """One bandwidth for several groups' (time, y), or NaN where no group has a plug-in.

    A kernel estimate of θ₂₂ is mostly noise where a curve is nearly straight. So θ₂₂ comes from
    each group's simplest polynomials that Schwarz's criterion accepts, over all groups together,
    and n θ₂₂/σ² is averaged over the groups.
    """
    scatters = [_trimmed(time, (y - y.mean()) / (y.std() or 1.0)) for time, y in groups]
    if not (scatters := [each for each in scatters if len(each[0].time) >= FEWEST_TIMES]):
        return np.nan
    n = np.array([rows for _, rows in scatters])
    spans = np.array([np.ptp(scatter.time) for scatter, _ in scatters])
    fits = []
    for blocks, degree in _PILOTS:
        squares, bends, _ = np.transpose([_blocked(*each, blocks, degree) for each in scatters])
        if not (noisy := squares > 1e-20 * n).any():
            break
        parameters = blocks * (degree + 1)
        criterion = np.sum(n * np.log(np.maximum(squares, 1e-20 * n)) + parameters * np.log(n))
        variance = squares / (n - parameters)
        fits.append((criterion, np.mean(bends[noisy] / (variance * spans)[noisy])))
    if not fits:
        return np.nan
    roughness = min(fit for fit in fits if np.isfinite(fit[0]))[1]
    return float(max(2 * _ROOT_PI * roughness, (_WIDEST * spans.mean()) ** -5) ** (-1 / 5))


def plug_in_bandwidth(time: Floats, y: Floats) -> float:
    """The bandwidth for y on time, or NaN if the rows are too few or y is free of noise."""
    inner, n = _trimmed(time, (y - y.mean()) / (y.std() or 1.0))
    if len(inner.time) < FEWEST_TIMES:
        return np.nan
    span = inner.time[-1] - inner.time[0]
    scatter = _Scatter((inner.time - inner.time[0]) / span, inner.count, inner.mean, inner.variance)

    with np.errstate(all="ignore"):
        variance, theta22, theta24 = _blocked_quartics(scatter, n)
        if not variance > 1e-20:
            return np.nan
        refined = _kernel_estimates(scatter, n, variance, theta24)
        # Where visits come in waves, local cubics have nothing to fit, and the quartics stand.
        if np.isfinite(refined).all() and min(refined) > 0:
            variance, theta22 = refined
        return float(span * min((variance / (2 * _ROOT_PI * theta22 * n)) ** (1 / 5), 1.0))


def _blocked_quartics(scatter: _Scatter, n: int) -> tuple[float, float, float]:
    """σ², θ₂₂ and θ₂₄ from the number of blocks that Mallows' C_p prefers."""
    fits: list[Floats] = []
    for blocks in range(1, _MOST_BLOCKS + 1):
        if np.isnan(fit := _blocked(scatter, n, blocks, 4)).any() and fits:
            break
        fits.append(fit)
    squares, theta22, theta24 = np.transpose(fits)
    parameters = 5 * np.arange(1, len(fits) + 1)
    variance = squares / (n - parameters)
    best = np.argmin(squares / variance[-1] + 2 * parameters)
    return variance[best], theta22[best] / n, theta24[best] / n


def _blocked(scatter: _Scatter, n: int, blocks: int, degree: int) -> Floats:
    """The sums of `_polynomial` over blocks of equal size, or NaN if one is too small."""
    ranks = [*(n // blocks * np.arange(blocks)), n]
    parts = [scatter.between(*ranks[i : i + 2]) for i in range(blocks)]
    if blocks > max(n // _ROWS_PER_BLOCK, 1) or min(len(part.time) for part in parts) <= degree:
        return np.full(3, np.nan)
    return np.asarray(np.sum([_polynomial(part, degree) for part in parts], axis=0))


def _polynomial(block: _Scatter, degree: int) -> tuple[float, float, float]:
    """The residual sum of squares, Σ m″², and Σ m″m⁗, for a degree of at most 4."""
    half = (block.time[-1] - block.time[0]) / 2
    u, root = (block.time - block.time[0]) / half - 1, np.sqrt(block.count)
    powers = polynomial.polyvander(u, 4)
    c = np.linalg.lstsq(powers[:, : degree + 1] * root[:, None], block.mean * root, rcond=None)[0]
    c = np.pad(c, (0, 4 - degree))
    second, fourth = powers[:, :3] @ (c[2:] * [2, 6, 12]) / half**2, 24 * c[4] / half**4
    squares = block.count @ ((block.mean - powers @ c) ** 2 + block.variance)
    return squares, block.count @ second**2, block.count @ second * fourth


def _kernel_estimates(
    scatter: _Scatter, n: int, variance: float, theta24: float
) -> tuple[float, float]:
    """σ² from a local linear fit and θ₂₂ from a local cubic, on rows binned to a grid."""
    position = scatter.time * (_GRID - 1)
    below = np.minimum(position.astype(np.intp), _GRID - 2)

    def binned(values: Floats) -> Floats:
        upper = (position - below) * values
        total = np.bincount(below, values - upper, _GRID) + np.bincount(below + 1, upper, _GRID)
        return np.asarray(total, dtype=float)

    counts, sums = binned(scatter.count), binned(scatter.count * scatter.mean)
    occupied = counts > 1e-9

    constant = 3 / (8 * _ROOT_PI) if theta24 < 0 else 15 / (16 * _ROOT_PI)
    pilot = min((constant * variance / (abs(theta24) * n)) ** (1 / 7), 1.0)
    inside = occupied & (np.abs(np.linspace(-0.5, 0.5, _GRID)) <= 0.5 - _EDGE + 1e-9)
    inverse = _inverses(_moments(counts, pilot, 6)[inside])
    second = 2 * (inverse[:, 2] * _moments(sums, pilot, 3)[inside]).sum(axis=1) / pilot**2
    theta22 = counts[inside] @ second**2 / n

    constant = 4 * (1 / 2 + 2 * np.sqrt(2) - 4 / 3 * np.sqrt(3)) / np.sqrt(2 * np.pi)
    pilot = min((constant * (variance / (theta22 * n)) ** 2) ** (1 / 9), 1.0)
    line = _inverses(_moments(counts, pilot, 2)[occupied])[:, 0]
    fitted = (line * _moments(sums, pilot, 1)[occupied]).sum(axis=1)
    squares = scatter.count @ (scatter.mean**2 + scatter.variance)
    squares += fitted @ (counts[occupied] * fitted - 2 * sums[occupied])
    # The residuals of the smoother S have n − 2 tr S + tr SS′ degrees of freedom.
    # The square of a Gaussian kernel is the kernel with its bandwidth over √2.
    doubled = _moments(counts, pilot / np.sqrt(2), 2)[occupied] / np.sqrt(2) ** np.arange(3)
    spread = np.einsum("gi,gij,gj->g", line, doubled[:, [[0, 1], [1, 2]]], line)
    return squares / (n + counts[occupied] @ (spread - 2 * line[:, 0])), theta22


def _moments(binned: Floats, bandwidth: float, highest: int) -> Floats:
    """Σ v uᵏ exp(−u²/2) at each point of the grid (rows), for k up to `highest` (columns)."""
    u = np.linspace(1, -1, 2 * _GRID - 1) / bandwidth
    kernels = polynomial.polyvander(u, highest).T * gaussian(u**2) * (np.abs(u) <= _REACH)
    return np.column_stack([np.convolve(kernel, binned, "valid") for kernel in kernels])


def _inverses(moments: Floats) -> Floats:
    """The inverse of each local polynomial's X′KX; all NaN if one of them is nearly singular."""
    powers = np.arange(moments.shape[1] // 2 + 1)
    matrices = moments[:, powers[:, None] + powers]
    if np.isfinite(matrices).all():
        values = np.linalg.eigvalsh(matrices)
        if (values[:, 0] > 1e-10 * values[:, -1]).all():
            return np.asarray(np.linalg.inv(matrices), dtype=float)
    return np.full(matrices.shape, np.nan)
