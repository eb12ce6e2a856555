"""Exact weighted quantile regression at many levels, for many weight vectors."""

import numpy as np

from svygap.arrays import Booleans, Floats
from svygap.errors import SvygapError
from svygap.solvers.basis import chunks
from svygap.solvers.distribution import SLACK, hall_sheather

_SHAKES = (1e-8, 1e-12)
"""How far y is moved to break its ties, relative to its size: at first, and where that failed."""
_ROUNDING = 1e-11
_RANK_TOLERANCE = 1e-11


class QuantileRegression:
    """The minimisers of Σ w ρ_τ(y − x′β) at rising `levels`, for orthonormal x (see `Basis`).

    Each level is tried by the simplex, once for each of `_SHAKES`, and then by HiGHS.
    """

    def __init__(self, x: Floats, y: Floats, weights: Floats, levels: Floats) -> None:
        self.x, self.levels = x, levels
        self._weights, self._shares = weights, weights / weights.sum()
        # Tolerances are relative to y, so y is centred if the model has a constant to take that up.
        constant = np.dot(self._shares, x)
        has_constant = np.abs(x @ constant - 1).max() < 1e-12
        centre = float(np.quantile(y, 0.5, method="lower")) if has_constant else 0.0
        self._y, self._origin = y - centre, centre * constant
        distances = np.abs(self._y)
        self._scale = float(np.median(distances[distances > 0])) if distances.any() else 1.0
        self.rounding = _ROUNDING * self._scale + 1e-14 * abs(centre)
        """Differences in the outcome that are smaller than this are rounding error."""
        self._sizes = distances + self._scale
        self._noise = self._sizes * np.random.default_rng(0).uniform(-1, 1, len(y))
        self._lengths = np.sqrt(np.maximum(np.einsum("ij,ij->i", x, x), x.shape[1]))
        # Where several planes are optimal, each row's level is lowered by its own tiny amount.
        # That picks one whatever the order of rows, and the lowest if there is a lowest.
        self._shading = SLACK * (1.5 + 0.5 * np.sin(np.abs(x) @ np.sqrt(2 + np.arange(x.shape[1]))))
        self._centred = self._solve(self._shares, np.zeros(x.shape[1]))
        self.coefficients: Floats = self._centred + self._origin
        """levels × p."""
        if np.isnan(self.coefficients).any():
            raise SvygapError(
                "The quantile regression could not be solved. Look for extreme values in the "
                "outcome and the covariates, or simplify the formula."
            )

    def refit(self, weights: Floats) -> Floats:
        """The coefficients under other weights; NaN if these do not determine them all."""
        total = weights.sum()
        if total > 0:
            shares = weights / total
            if np.linalg.eigvalsh(self._cross_product(shares))[0] > _RANK_TOLERANCE:
                return np.asarray(self._solve(shares, self._centred[0]) + self._origin)
        return np.full_like(self.coefficients, np.nan)

    def influence(self, index: int, gradient: Floats) -> Floats:
        """The n × j influence values ψ x′J⁻¹g of quantities whose p × j gradient in one fit is g.

        ψ = τ − 1[y < x′β], and J = Σ w K(y − x′β) x x′ is Powell's kernel estimate of the Hessian.
        """
        level = self.levels[index]
        residuals = self._y - self.x @ self._centred[index]
        on_plane = np.abs(residuals) <= 10 * _ROUNDING * self._sizes
        residuals[on_plane] = 0.0
        bandwidth = self._bandwidth(residuals, level)
        if bandwidth == 0:  # The plane passes through every row.
            return np.zeros((len(residuals), gradient.shape[1]))
        kernel = np.exp(-0.5 * np.minimum(np.abs(residuals) / bandwidth, 8.0) ** 2)
        hessian = self._cross_product(self._weights * kernel) / (bandwidth * np.sqrt(2 * np.pi))
        scores = level - (residuals < 0) - 0.5 * on_plane
        influence: Floats = scores[:, None] * (self.x @ np.linalg.solve(hessian, gradient))
        return influence

    def _bandwidth(self, residuals: Floats, level: float) -> float:
        """The standard deviation of a uniform kernel on Hall and Sheather's share of residuals."""
        share = 2 * hall_sheather(level, 1 / np.dot(self._shares, self._shares))
        distances = np.abs(residuals[residuals != 0])
        if not len(distances):
            return 0.0
        rank = min(int(share * len(residuals)), len(distances) - 1)
        return float(np.partition(distances, rank)[rank] / np.sqrt(3))

    def _cross_product(self, multipliers: Floats) -> Floats:
        x = self.x
        return np.asarray(sum(np.dot(x[at].T * multipliers[at], x[at]) for at in chunks(len(x))))

    def _solve(self, shares: Floats, start: Floats) -> Floats:
        coefficients, solved = self._walk(shares, self.levels, start, _SHAKES[0])
        for index in np.flatnonzero(~solved):
            level = self.levels[index : index + 1]
            again, optimal = self._walk(shares, level, coefficients[index], _SHAKES[1])
            if not optimal[0]:
                again[0] = self._scale * by_highs(self.x, self._y / self._scale, shares, level[0])
            coefficients[index] = again[0]
        return coefficients

    def _walk(
        self, shares: Floats, levels: Floats, start: Floats, shake: float
    ) -> tuple[Floats, Booleans]:
        from svygap.solvers import simplex  # numba takes a while to import.

        kept, size = np.flatnonzero(shares), len(start)
        count = size + len(kept)

        # The first basis is p rows without weight that pin each coefficient to its start.
        def with_pins(pins: Floats | float, values: Floats) -> Floats:
            return np.concatenate([np.broadcast_to(pins, size), values[kept]])

        x = np.empty((size, count))
        x[:, :size] = np.eye(size)
        for run in chunks(len(kept), 2048):
            x[:, size:][:, run] = self.x[kept[run]].T
        weights, y = with_pins(0.0, shares), with_pins(start, self._y)
        targets = np.outer(levels, np.dot(x, weights))
        targets -= np.dot(x, weights * with_pins(0.0, self._shading))
        # A band holds the rows that the plane passes between two levels, and room for it to tilt.
        passed = count * np.diff(levels, prepend=levels[0])
        room = 4 * np.sqrt(size * passed) + 2 * size
        room[0] = 3 * np.sqrt(size * count)
        band_sizes = np.column_stack([1.5 * passed + room, room])
        coefficients, solved = np.tile(start, (len(levels), 1)), np.zeros(len(levels), dtype=bool)
        simplex.walk(
            simplex.Rows.of(x, weights),
            simplex.Rows.of(np.empty_like(x), np.empty(count)),
            simplex.Work.of(size, count),
            y,
            y + shake * with_pins(0.0, self._noise),
            with_pins(np.inf, _ROUNDING * self._sizes),
            with_pins(1.0, self._lengths),
            targets,
            band_sizes,
            coefficients,
            solved,
        )
        return coefficients, solved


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
