"""Exact weighted quantile regression at many levels, for many weight vectors."""

from functools import cached_property

import numpy as np

from svygap.arrays import Booleans, Floats, Integers, chunks
from svygap.errors import SvygapError
from svygap.solvers.quantile.distribution import SLACK, hall_sheather
from svygap.solvers.quantile.ties import FEWEST_TIED, Ties, sampling_range

_SHAKES = (1e-8, 1e-12)
"""How far y is moved to break its ties, relative to its size: at first, and where that failed."""
_ROUNDING = 1e-11
_RANK_TOLERANCE = 1e-11
_WIDENINGS = 1.4 ** np.arange(7)
"""The multiples of Hall and Sheather's half-width from which each row takes its own."""
_UNBOUNDED = 1e6
"""The density of a heap, as a multiple of the usual one."""


class QuantileRegression:
    """The minimisers of Σ w ρ_τ(y − x′β) at rising `levels`, for orthonormal x (see `Basis`).

    Each level is tried by the simplex, once for each of `_SHAKES`, and then by HiGHS. If the levels
    are a grid over (0, 1), their fits also serve to find the densities.
    """

    def __init__(
        self, x: Floats, y: Floats, weights: Floats, levels: Floats, is_grid: bool = False
    ) -> None:
        self.x, self.levels, self._is_grid = x, levels, is_grid
        self._weights, self._shares = weights, weights / weights.sum()
        # Tolerances are relative to y, so y is centred if the model has a constant to take that up.
        constant = np.dot(self._shares, x)
        has_constant = np.abs(x @ constant - 1).max() < 1e-12
        centre = float(np.quantile(y, 0.5, method="lower")) if has_constant else 0.0
        self._y, self._centre, self._origin = y - centre, centre, centre * constant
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
        self._centred = self._fitted(levels, np.zeros(x.shape[1]))
        self.coefficients: Floats = self._centred + self._origin
        """levels × p."""

    def refit(self, weights: Floats) -> Floats:
        """The coefficients under other weights; NaN if these do not determine them all."""
        total = weights.sum()
        if total > 0:
            shares = weights / total
            if np.linalg.eigvalsh(self._cross_product(shares))[0] > _RANK_TOLERANCE:
                return np.asarray(self._solve(shares, self.levels, self._centred[0]) + self._origin)
        return np.full_like(self.coefficients, np.nan)

    def influence(self, index: int, gradient: Floats) -> Floats:
        """The n × j influence values ψ x′J⁻¹g of quantities whose p × j gradient in one fit is g.

        ψ = τ − 1[y < x′β], and the Hessian is J = Σ w f x x′ for each row's density f at its fit.
        """
        sides = self._sides(np.dot(self.x, self._centred[index]))
        densities = self._densities(index, sides != 0)
        if not densities.any():  # The fit is the same at the levels on either side.
            return np.zeros((len(sides), gradient.shape[1]))
        hessian = self._cross_product(self._weights * densities)
        scores = self.levels[index] - (1 - sides) / 2
        influence: Floats = scores[:, None] * (self.x @ np.linalg.solve(hessian, gradient))
        return influence

    def heaped(self, index: int) -> Floats:
        """The outcome of each row that is in a heap on one fit, and NaN for the other rows."""
        fitted, heaped = np.dot(self.x, self._centred[index]), np.full(len(self.x), np.nan)
        rows = self._in_heaps(fitted, self.levels[index], self._sides(fitted) == 0)
        heaped[rows] = self._y[rows] + self._centre
        return heaped

    def _in_heaps(self, fitted: Floats, level: float, among: Booleans) -> Integers:
        """The rows that share their outcome and their fitted value with so many others that they
        span the sampling range of that fit, or its whole tail."""
        rows = np.flatnonzero(among & self._is_tied)
        if len(rows) < FEWEST_TIED:
            return rows[:0]
        rows = rows[np.lexsort([fitted[rows], self._y[rows]])]
        x, shares = self.x[rows], self._shares[rows]
        is_first = np.diff(self._y[rows], prepend=-np.inf) > 0
        is_first |= np.diff(fitted[rows], prepend=-np.inf) > 10 * _ROUNDING * self._sizes[rows]
        starts, tie = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        # A tie's share of the rows behind its fit is the regression of its indicator on x.
        totals = np.bincount(tie, shares)
        own = np.square(np.add.reduceat(x * shares[:, None], starts)).sum(axis=1) / totals
        count = totals / np.bincount(tie, shares * self._leverages[rows]).clip(1e-300)
        least = np.minimum(sampling_range(level, count), min(level, 1 - level) - SLACK)
        is_heap = (own > least) & (np.bincount(tie) >= FEWEST_TIED)
        return np.compress(is_heap[tie], rows)

    def _densities(self, index: int, off_plane: Booleans) -> Floats:
        """1[y is between the row's fits at τ ± h] over the distance between those fits.

        The window is Hendricks and Koenker's, and so follows the row's own spread. Counting the
        rows in it, as Powell does, in place of taking their share to be 2h, needs no right model.
        """
        level = self.levels[index]
        # h spans at least Woodruff's interval for the rows that the row's fit rests on.
        narrowest = hall_sheather(level, 1 / np.dot(self._shares, self._shares))
        reach = np.maximum(narrowest, 2 * np.sqrt(level * (1 - level) * self._leverages))
        if self._is_grid:
            levels, fits, place = self.levels, self._centred, index
        else:
            widths = narrowest * _WIDENINGS[narrowest * _WIDENINGS < _WIDENINGS[1] * reach.max()]
            around = level + np.concatenate([-widths, [0.0], widths])
            levels = np.unique(around.clip(level / 5, 1 - (1 - level) / 5))
            fits, place = self._fitted(levels, self._centred[index]), np.searchsorted(levels, level)
        below = np.minimum(_nearest(levels, level - reach), max(place - 1, 0))
        above = np.maximum(_nearest(levels, level + reach), min(place + 1, len(levels) - 1))
        low, high = (np.einsum("ij,ij->i", self.x, fits[at]) for at in (below, above))
        apart = high - low > 10 * _ROUNDING * self._scale
        if not apart.any():
            return np.zeros(len(low))
        # A row on an outer fit counts half. One on the fit itself is there by construction.
        inside = (self._sides(low) - self._sides(high)) / 2 * (apart & off_plane)
        # A heap beside the fit is no part of the density at it. One on the fit holds it still.
        fitted, is_inside = np.dot(self.x, self._centred[index]), inside != 0
        for plane in (low, fitted, high):
            inside[self._in_heaps(plane, level, is_inside)] = 0
        inside[self._in_heaps(fitted, level, ~off_plane)] = _UNBOUNDED
        usual = np.median((high - low)[apart])
        distances = np.where(apart, high - low, usual)
        # In its place the rows behind each fit share half a row, so that no window is empty.
        spare = 0.5 * self._leverages / np.maximum(distances, usual / 2)
        densities: Floats = inside / distances + spare
        return densities

    def _sides(self, fitted: Floats) -> Floats:
        """1 for a row above its fitted value, −1 for one below it and 0 for one on it."""
        residuals = self._y - fitted
        sides: Floats = np.sign(residuals) * (np.abs(residuals) > 10 * _ROUNDING * self._sizes)
        return sides

    @cached_property
    def _is_tied(self) -> Booleans:
        ties = Ties.of(self._y)
        return ties.counts[ties.codes] >= FEWEST_TIED

    @cached_property
    def _leverages(self) -> Floats:
        """One over the effective number of rows behind each row's fitted value."""
        return np.asarray(
            np.einsum("ij,ij->i", self.x @ self._cross_product(self._shares**2), self.x)
        )

    def _cross_product(self, multipliers: Floats) -> Floats:
        x = self.x
        return np.asarray(sum(np.dot(x[at].T * multipliers[at], x[at]) for at in chunks(len(x))))

    def _fitted(self, levels: Floats, start: Floats) -> Floats:
        coefficients = self._solve(self._shares, levels, start)
        if np.isnan(coefficients).any():
            raise SvygapError(
                "The quantile regression could not be solved. Look for extreme values in the "
                "outcome and the covariates, or simplify the formula."
            )
        return coefficients

    def _solve(self, shares: Floats, levels: Floats, start: Floats) -> Floats:
        coefficients, solved = self._walk(shares, levels, start, _SHAKES[0])
        for index in np.flatnonzero(~solved):
            level = levels[index : index + 1]
            again, optimal = self._walk(shares, level, coefficients[index], _SHAKES[1])
            if not optimal[0]:
                again[0] = self._scale * by_highs(self.x, self._y / self._scale, shares, level[0])
            coefficients[index] = again[0]
        return coefficients

    def _walk(
        self, shares: Floats, levels: Floats, start: Floats, shake: float
    ) -> tuple[Floats, Booleans]:
        from svygap.solvers.quantile import simplex  # numba takes a while to import.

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


def _nearest(levels: Floats, wanted: Floats) -> Integers:
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, wanted)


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
