"""Exact weighted quantile regression at many levels, for many weight vectors."""

import numpy as np

from svygap.arrays import Floats, chunks
from svygap.errors import SvygapError
from svygap.solvers.quantile import screening
from svygap.solvers.quantile.programme import ROUNDING, Programme

_SHAKES = (1e-8, 1e-12)
"""How far y is moved to break its ties, relative to its size: at first, and where that failed."""
_RANK_TOLERANCE = 1e-11


class QuantileRegression:
    """The minimisers of Σ w ρ_τ(y − x′β) at rising `levels`, for orthonormal x (see `Basis`).

    Each level is tried by the simplex, once for each of `_SHAKES`, and then by HiGHS.
    """

    def __init__(self, x: Floats, y: Floats, weights: Floats, levels: Floats) -> None:
        self.x, self.levels = x, levels
        self.weights, self.shares = weights, weights / weights.sum()
        # Tolerances are relative to y, so y is centred if the model has a constant to take that up.
        constant = np.dot(self.shares, x)
        has_constant = np.abs(x @ constant - 1).max() < 1e-12
        self.centre = float(np.quantile(y, 0.5, method="lower")) if has_constant else 0.0
        self.programme = Programme.of(x, y - self.centre, self.shares)
        self._origin = self.centre * constant
        self.rounding = ROUNDING * self.programme.scale + 1e-14 * abs(self.centre)
        """Differences in the outcome that are smaller than this are rounding error."""
        self.planes = self.planes_at(levels, np.zeros(x.shape[1]))
        self.coefficients: Floats = self.planes + self._origin
        """levels × p."""

    def refit(self, weights: Floats) -> Floats:
        """The coefficients under other weights; NaN if these do not determine them all."""
        total = weights.sum()
        if total > 0:
            shares = weights / total
            if np.linalg.eigvalsh(cross_product(self.x, shares))[0] > _RANK_TOLERANCE:
                return np.asarray(self._solve(shares, self.levels, self.planes[0]) + self._origin)
        return np.full_like(self.coefficients, np.nan)

    def planes_at(self, levels: Floats, start: Floats) -> Floats:
        """The coefficients at any levels for the outcome less its `centre`."""
        planes = self._solve(self.shares, levels, start)
        if np.isnan(planes).any():
            raise SvygapError(
                "The quantile regression could not be solved. Look for extreme values in the "
                "outcome and the covariates, or simplify the formula."
            )
        return planes

    def _solve(self, shares: Floats, levels: Floats, start: Floats) -> Floats:
        programme, scale = self.programme, self.programme.scale
        planes, solved = screening.solve(programme, shares, levels, start, _SHAKES)
        for index in np.flatnonzero(~solved):
            level = levels[index : index + 1]
            again, optimal = programme.walk(shares, level, planes[index], _SHAKES[1])
            if not optimal[0]:
                again[0] = scale * by_highs(self.x, programme.y / scale, shares, level[0])
            planes[index] = again[0]
        return planes


def cross_product(x: Floats, multipliers: Floats) -> Floats:
    """Σ m x x′."""
    parts = (np.dot(x[rows].T * multipliers[rows], x[rows]) for rows in chunks(len(x)))
    return np.asarray(sum(parts, np.zeros((x.shape[1], x.shape[1]))))


def by_highs(x: Floats, y: Floats, weights: Floats, level: float) -> Floats:
    """One fit from the dual programme: maximise y′a with x′a = 0 and (τ − 1) w ≤ a ≤ τ w."""
    from scipy.optimize import linprog

    solution = linprog(
        -y,
        A_eq=x.T,
        b_eq=np.zeros(x.shape[1]),
        bounds=np.outer(weights / weights.mean(), [level - 1, level]),
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return (
        -np.asarray(solution.eqlin.marginals) if solution.success else np.full(x.shape[1], np.nan)
    )
