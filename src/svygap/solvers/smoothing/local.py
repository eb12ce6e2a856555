"""Kernel-weighted least squares in many windows at once, for a block of weights.

All that a window's fit needs is Σ w k (x, y)(x, y)′. For every window and replicate together that
is one matrix product, so the cost grows linearly with the rows. A local-linear fit, of y on
[x, x u] for the time u from the window's centre, needs the same sums with k u and k u² too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from svygap.arrays import Booleans, Floats, Integers, chunks
from svygap.solvers.basis import Basis

NEAR = 2.0
"""A row within this many bandwidths of a window's centre is near it."""

_SMALLEST_PIVOT = 1e-10
_CACHED_ENTRIES = 1 << 17
_LARGEST_SQUARE = 400.0
"""Kernels stop falling at exp(−200), short of the subnormal numbers on which BLAS crawls."""


@dataclass(frozen=True, eq=False)
class Windows:
    """The centres and bandwidths of Gaussian kernels, as arrays of one shape."""

    time: Floats
    bandwidth: float
    """Zero where each window holds the rows of its own time alone."""
    modifier: Floats
    modifier_bandwidth: Floats
    """Infinite where the kernel is in time alone."""

    def __getitem__(self, index: int | slice | Booleans | np.bool_) -> "Windows":
        return replace(
            self,
            time=self.time[index],
            modifier=self.modifier[index],
            modifier_bandwidth=self.modifier_bandwidth[index],
        )

    def in_time(self, time: Floats) -> Floats:
        """The squared distance in bandwidths from each window (rows) to each of these times."""
        if not self.bandwidth:
            return np.where(time == self.time.reshape(-1, 1), 0.0, np.inf)
        return _squared(time - self.time.reshape(-1, 1), self.bandwidth)

    def in_modifier(self, modifier: Floats) -> Floats:
        """Likewise; one row of zeros stands for all windows if they are in time alone."""
        if np.isinf(self.modifier_bandwidth).all():
            return np.zeros((1, len(modifier)))
        distance = modifier - self.modifier.reshape(-1, 1)
        return _squared(distance, self.modifier_bandwidth.reshape(-1, 1))


@dataclass(frozen=True, eq=False)
class LocalFit:
    """The fits for one vector of weights, or for a block, whose axis then precedes the windows'."""

    coefficients: Floats
    """b, with the columns of x on the last axis."""
    means: Floats
    """μ, likewise."""
    solution: Floats
    """b and then its slopes in u, in orthonormal coordinates on the first axis."""
    information: Floats
    """Σ w k d d′ / Σ w k for d = (x, x u) in those coordinates, on the first two axes."""
    drift: Floats
    """The slope of μ in u."""
    tilt: Floats
    """α and β on the first axis, such that a row has the weight w k (α + β u) in μ."""
    totals: Floats
    """Σ w k, and the sum of the weights of time-constant means, on the first axis."""
    singular: Booleans
    """The windows in which b is one solution of many, so that only some x′b mean anything."""

    def __getitem__(self, index: int | slice) -> "LocalFit":
        return LocalFit(
            self.coefficients[index],
            self.means[index],
            self.solution[:, index],
            self.information[:, :, index],
            self.drift[index],
            self.tilt[:, index],
            self.totals[:, index],
            self.singular[index],
        )


@dataclass(frozen=True, eq=False)
class LocalRegression:
    """The rows that share a regression whose coefficients vary smoothly from window to window."""

    x: Floats
    """The intercept comes first."""
    y: Floats
    time: Floats
    modifier: Floats
    subject: Integers
    """In ascending order."""
    constant: Booleans
    """The columns of x whose mean is taken over all times."""
    counted: Floats
    """How far each row counts in those means."""
    sloped: int
    """How many leading columns of x have coefficients that are linear in time within a window."""

    @cached_property
    def basis(self) -> Basis:
        """Orthonormal coordinates, of which the first is the intercept itself."""
        basis = Basis.of(self.x, np.ones(len(self.x)))
        basis.transform[0, 0] = 1.0
        return basis

    @cached_property
    def columns(self) -> Floats:
        """The r orthonormal columns and then y, each as a row."""
        return np.vstack([self.basis.apply(self.x).T, self.y])

    def products(self, rows: slice) -> Floats:
        """The distinct entries of x (x, y)′ for these rows, each as a row."""
        columns = self.columns[:, rows]
        return np.vstack([columns[i] * columns[i:] for i in range(len(columns) - 1)])

    @cached_property
    def unknowns(self) -> tuple[Integers, Integers]:
        """For each term of a local fit, its orthonormal column and its power of u.

        A slope is left out if the other terms imply it, as when time is among the covariates.
        """
        x, size = self.columns[:-1].T, len(self.columns) - 1
        kept = np.arange(size)
        if sloped := np.count_nonzero(self.basis.kept < self.sloped):
            u = (self.time - np.median(self.time))[:, None]
            kept = Basis.of(np.hstack([x, x[:, :sloped] * u]), np.ones(len(x))).kept
        return kept % size, kept // size

    def with_powers(self, kernel: Floats, distance: Floats, bandwidth: float) -> list[Floats]:
        """k, and for a local-linear fit k u and k u², from the distances in time."""
        if not self.sloped:
            return [kernel]
        u = self.scaled(distance, bandwidth)
        return [kernel, first := kernel * u, first * u]

    def scaled(self, distance: Floats, bandwidth: float) -> Floats:
        """u, in a unit that makes it of order 1 within a window, however wide."""
        reach = np.sqrt(_LARGEST_SQUARE) * bandwidth
        return np.asarray(np.clip(distance, -reach, reach) / min(bandwidth, self._span))

    def normal_equations(self, sums: Floats) -> Floats:
        """The arrays [Σ dd′, Σ dy] / Σ 1 from sums by power of u and by entry of `products`."""
        size = len(self.columns)
        place = np.zeros((size, size), dtype=np.intp)
        upper = np.triu_indices(size)
        place[upper] = place.T[upper] = np.arange(len(upper[0]))
        column, power = self.unknowns
        entries = place[column[:, None], np.append(column, -1)]
        with np.errstate(all="ignore"):
            equations: Floats = (sums / sums[0, 0])[power[:, None] + np.append(power, 0), entries]
        return equations

    def fit(self, windows: Windows, weights: Floats) -> LocalFit:
        """The coefficients and covariate means in every window, for b × n weights."""
        count, size = len(weights), len(self.columns) - 1
        entries = size * (size + 3) // 2
        sums = np.zeros((3 if self.sloped else 1, entries * count, windows.time.size))
        overall = np.zeros((self.constant.sum() + 1, count, windows.time.size))
        for rows, kernel, distance, timeless in self._kernels(windows, entries * count):
            table = (self.products(rows)[:, None] * weights[:, rows]).reshape(entries * count, -1)
            for power, factor in enumerate(self.with_powers(kernel, distance, windows.bandwidth)):
                sums[power] += np.dot(table, factor.T)
            if self.constant.any():
                x = self.x[rows]
                table = np.vstack([x[:, 0], x[:, self.constant].T])[:, None] * weights[:, rows]
                overall += table @ timeless.T
        shape = (count, *windows.time.shape)
        sums, overall = sums.reshape(len(sums), -1, *shape), overall.reshape(-1, *shape)

        equations = self.normal_equations(sums)
        solution, singular = solve(equations, np.inf)
        coefficients = np.tensordot(solution[:size], self.basis.transform, (0, 1))
        with np.errstate(all="ignore"):
            level, slope, tilt = _lines(sums[:, :size] / sums[0, 0])
            means, drift = (np.tensordot(part, self._loadings, (0, 0)) for part in (level, slope))
            means[..., self.constant] = np.moveaxis(overall[1:] / overall[0], 0, -1)
        totals = np.stack([sums[0, 0], overall[0]])
        information = equations[:, :-1]
        return LocalFit(coefficients, means, solution, information, drift, tilt, totals, singular)

    def influence(
        self, windows: Windows, fit: LocalFit, on_coefficients: Floats, on_means: Floats
    ) -> Floats:
        """The n × T influence values of Σ_j (a′b + c′μ), for T × J windows and T × J × p a and c.

        For d = (x, x u) and its coefficients θ, ∂θ/∂w = k M⁻¹d (y − d′θ) with M = Σ w k d d′.
        ∂μ/∂w = k (α + β u)(x − μ − u ∂μ/∂u)/Σ w k. A constant fit has u = 0 and α = 1.
        """

        def flat(values: Floats) -> Floats:
            return np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, values.shape[-1])

        def centred(gradient: Floats, total: Floats) -> Floats:
            # c′(x − μ) is linear in x, since x holds the intercept.
            gradient[..., 0] -= (gradient * fit.means).sum(axis=-1)
            return flat(gradient / total[..., None])

        with np.errstate(all="ignore"):
            total = fit.totals[0][..., None]
            direction = flat(self._solved(fit, on_coefficients) / total)
            drift = flat((on_means * ~self.constant * fit.drift).sum(-1, keepdims=True) / total)
            varying = centred(on_means * ~self.constant, fit.totals[0])
            constant = centred(on_means * self.constant, fit.totals[1])
        solution, (alpha, beta) = flat(np.moveaxis(fit.solution, 0, -1)), fit.tilt[..., None]
        size = len(self.columns) - 1
        influence = np.empty((len(self.y), len(windows.time)))
        for rows, kernel, distance, timeless in self._kernels(windows):
            x, columns = self.x[rows].T, self.columns[self.unknowns[0], rows]
            terms, fitted = (part[:, :size] @ columns[:size] for part in (direction, solution))
            of_means = varying @ x
            if self.sloped:
                u = self.scaled(distance, windows.bandwidth)
                terms += u * (direction[:, size:] @ columns[size:])
                fitted += u * (solution[:, size:] @ columns[size:])
                of_means -= drift * u
                of_means *= flat(alpha) + flat(beta) * u
            terms *= self.y[rows] - fitted
            terms += of_means
            terms *= kernel
            if self.constant.any():
                terms += timeless * (constant @ x)
            influence[rows] = terms.reshape(*windows.time.shape, -1).sum(axis=1).T
        return influence

    def leverage(self, fit: LocalFit, points: Floats) -> Floats:
        """1 + the squared Mahalanobis distance of a point from the covariates in its window.

        It is NaN if the window cannot predict for the point.
        """
        coordinates = self.basis.apply(points)
        solved = self._solved(fit, points)[..., : coordinates.shape[-1]]
        distance: Floats = (solved * coordinates).sum(axis=-1)
        return distance

    def inflation(self, fit: LocalFit) -> Floats:
        """How much less a row says of each coefficient in its window than in a fit to all rows.

        It is NaN for a coefficient that the window cannot tell from the others.
        """
        basis, shape = self.basis, fit.means.shape
        variances = [
            self.leverage(fit, np.broadcast_to(column, shape)) for column in np.eye(shape[-1])
        ]
        tied = np.abs(basis.relations) * basis.sizes[:, None] > 1e-7 * basis.sizes[basis.dropped]
        overall = np.square(basis.transform).sum(axis=1)
        identified = ~tied.any(axis=1) & (overall > 0)
        ratio = np.stack(variances, axis=-1) / np.where(identified, overall, 1.0)
        return np.where(identified, ratio, np.nan)

    def subjects_near(self, windows: Windows) -> Integers:
        """The number of subjects with a row near each window."""
        starts = np.flatnonzero(np.diff(self.subject, prepend=-1))
        counts = np.zeros(windows.time.size, dtype=np.intp)
        ends = np.append(starts[1:], len(self.subject))
        step = max(1, _CACHED_ENTRIES * len(starts) // (len(counts) * len(self.subject)))
        for part in chunks(len(starts), step):
            rows = slice(starts[part.start], ends[part.stop - 1])
            near = windows.in_time(self.time[rows]) <= NEAR**2
            near &= windows.in_modifier(self.modifier[rows]) <= NEAR**2
            counts += np.logical_or.reduceat(near, starts[part] - rows.start, axis=1).sum(axis=1)
        return counts.reshape(windows.time.shape)

    @cached_property
    def _loadings(self) -> Floats:
        """The r × p matrix that turns orthonormal coordinates back into x."""
        return self.columns[:-1] @ self.x / len(self.x)

    @cached_property
    def _span(self) -> float:
        return float(np.ptp(self.time)) or np.inf

    def _solved(self, fit: LocalFit, vectors: Floats) -> Floats:
        """information⁻¹ (v, 0) in orthonormal coordinates, for a vector v in each window."""
        right = np.zeros(fit.solution.shape)
        right[: len(self.columns) - 1] = np.moveaxis(self.basis.apply(vectors), -1, 0)
        equations = np.concatenate([fit.information, right[:, None]], axis=1)
        return np.moveaxis(solve(equations, 1e-7 * np.abs(right).max(axis=0))[0], 0, -1)

    def _kernels(
        self, windows: Windows, table: int = 0
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Runs of rows, with each window's kernel, distances in time, and kernel over all times."""
        for rows in chunks(len(self.y), max(128, _CACHED_ENTRIES // max(windows.time.size, table))):
            time, across = self.time[rows], windows.in_modifier(self.modifier[rows])
            kernel = gaussian(windows.in_time(time) + across)
            if not windows.bandwidth:
                kernel[time != windows.time.reshape(-1, 1)] = 0
            distance = time - windows.time.reshape(-1, 1) if self.sloped else kernel[:0]
            timeless = gaussian(across) * self.counted[rows] if self.constant.any() else across[:0]
            yield rows, kernel, distance, timeless


def _lines(moments: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's line in u, from the means of x uᵏ: its value at 0, its slope, and (α, β)."""
    one = moments[0, 0]
    if len(moments) == 1:
        return moments[0], 0 * moments[0], np.stack([one, 0 * one])
    centre = moments[1, 0]
    variance = moments[2, 0] - centre**2
    # Rows of one time give no slope, and say nothing of any other time.
    flat = np.where(centre**2 < _SMALLEST_PIVOT, np.inf, np.nan)
    variance = np.where(variance < _SMALLEST_PIVOT, flat, variance)
    slope = (moments[1] - centre * moments[0]) / variance
    tilt = np.stack([one + centre**2 / variance, -centre / variance])
    return moments[0] - centre * slope, slope, tilt


def _squared(distance: Floats, bandwidth: Floats | float) -> Floats:
    with np.errstate(over="ignore"):
        distance /= bandwidth
        return np.square(distance, out=distance)


def gaussian(squares: Floats) -> Floats:
    """exp(−u²/2), from u²."""
    kernel = np.minimum(squares, _LARGEST_SQUARE)
    kernel *= -0.5
    return np.exp(kernel, out=kernel)


def solve(equations: Floats, tolerance: Floats | float) -> tuple[Floats, Booleans]:
    """The solutions of symmetric systems [A, v], r × (r + 1) × ..., and which A are singular.

    A singular system leaves out the unknowns that it cannot determine. Its solution is NaN unless
    v is within `tolerance` of the span of A, whose entries must be of order 1. Elimination runs
    across all the systems at once, which for small r is far quicker than LAPACK on each.
    """
    reduced, size = equations.copy(), len(equations)
    singular = np.zeros(equations.shape[2:], dtype=bool)
    with np.errstate(all="ignore"):
        for i in range(size):
            vanishing = np.abs(reduced[i, i]) < _SMALLEST_PIVOT
            singular |= vanishing
            scaled = reduced[i, i + 1 :] / np.where(vanishing, np.inf, reduced[i, i])
            scaled[-1, vanishing & (np.abs(reduced[i, -1]) > tolerance)] = np.nan
            for j in range(i + 1, size):
                reduced[j, j:] -= reduced[i, j] * scaled[j - i - 1 :]
            reduced[i, i + 1 :] = scaled
        solution = reduced[:, -1]
        for i in range(size - 1, 0, -1):
            solution[:i] -= reduced[:i, i] * solution[i]
    return solution, singular
