"""The bandwidth in time that best predicts each subject's rows from the other subjects'."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from svygap.arrays import Floats
from svygap.solvers.smoothing.local import LocalRegression, gaussian, solve

_GRID = 401
_CANDIDATES = np.geomspace(1 / 200, 1 / 2, 33)
"""As shares of the range of times."""
_EDGE = 0.05


def cross_validation_errors(
    regressions: Sequence[LocalRegression], weights: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Candidate bandwidths, and Σ w (y − x′b₋ₛ(t))² for each over the middle 90% of the times."""
    times = np.concatenate([regression.time for regression in regressions])
    low, high = np.quantile(times, [_EDGE, 1 - _EDGE])
    grid = np.linspace(times.min(), times.max(), _GRID)
    candidates = _CANDIDATES * np.ptp(times)
    errors = np.zeros(len(candidates))
    for regression, weight in zip(regressions, weights, strict=True):
        squares = left_out_residuals(regression, weight, grid, candidates) ** 2
        judged = (regression.time >= low) & (regression.time <= high) & np.isfinite(squares[-1])
        # A row that a narrow kernel cannot predict must not count in that kernel's favour.
        worst = np.nanmax(squares[:, judged], axis=0)
        errors += np.where(np.isnan(squares[:, judged]), worst, squares[:, judged]) @ weight[judged]
    return candidates, errors


def left_out_residuals(
    regression: LocalRegression, weights: Floats, grid: Floats, bandwidths: Floats
) -> Floats:
    """y − x′b₋ₛ(t) for each bandwidth (rows) and row, with times rounded to an even grid.

    A fit without subject s has the sums of everyone less those of s, so nothing is refitted.
    """
    node = np.rint((regression.time - grid[0]) / (grid[1] - grid[0])).astype(np.intp)
    visits, visit = np.unique(regression.subject * len(grid) + node, return_inverse=True)
    subject, node = np.divmod(visits, len(grid))
    by_visit = _indicators(visit).T @ (regression.products(slice(None)) * weights).T
    by_node = _indicators(node, len(grid)).T @ by_visit
    same_subject = (_indicators(subject) @ _indicators(subject).T).tocoo()

    residuals = np.empty((len(bandwidths), len(weights)))
    distance, size = grid - grid[:, None], len(regression.columns) - 1
    for residual, bandwidth in zip(residuals, bandwidths, strict=True):
        kernels = regression.with_powers(gaussian((distance / bandwidth) ** 2), distance, bandwidth)
        everyone = np.array([(kernel @ by_node)[node] for kernel in kernels])
        others = everyone.copy()
        for sums, kernel in zip(others, kernels, strict=True):
            same_subject.data = kernel[node[same_subject.row], node[same_subject.col]]
            sums -= same_subject @ by_visit
        # Where the others weigh so little, not much but rounding error is left.
        others[:, others[0, :, 0] < 1e-4 * everyone[0, :, 0]] = np.nan
        solution, singular = solve(regression.normal_equations(others.swapaxes(1, 2)), np.inf)
        coefficients = np.where(singular, np.nan, solution[:size])[:, visit]
        residual[:] = regression.y - (coefficients * regression.columns[:-1]).sum(axis=0)
    return residuals


def _indicators(codes: np.ndarray, levels: int | None = None) -> sparse.csr_array:
    shape = (len(codes), levels or codes.max() + 1)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=shape)
