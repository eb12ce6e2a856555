"""The influence of each row on the fits of a quantile regression, and the heaps that hold them."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from svygap.arrays import Booleans, Floats, Integers, chunks
from svygap.inference.influence import OnDemand
from svygap.solvers.quantile.distribution import SLACK, hall_sheather
from svygap.solvers.quantile.programme import ROUNDING
from svygap.solvers.quantile.regression import QuantileRegression, cross_product
from svygap.solvers.quantile.ties import FEWEST_TIED, Ties, sampling_range

_WIDENINGS = 1.4 ** np.arange(7)
"""The multiples of Hall and Sheather's half-width from which each row takes its own."""
_UNBOUNDED = 1e6
"""The density of a heap, as a multiple of the usual one."""
_CACHED_ENTRIES = 1 << 15


@dataclass(frozen=True, eq=False)
class Scores:
    """The influence on a fit is ψ J⁻¹x, for ψ = τ − 1[y < x′β] and the Hessian J = Σ w f x x′.

    f is each row's density at its fitted value.
    """

    regression: QuantileRegression
    ties: Ties
    """Those of the outcome."""
    is_grid: bool = False
    """Whether the levels are a grid over (0, 1), whose fits then serve to find the densities."""

    def directions(self, index: int, gradient: Floats) -> Floats:
        """J⁻¹g, for quantities whose p × j gradient in one fit is g."""
        if not gradient.any() or (hessian := self._hessian(index)) is None:
            return np.zeros(gradient.shape)
        return np.asarray(np.linalg.solve(hessian, gradient))

    def of_rows(self, rows: Integers) -> Floats:
        """Rows × levels: ψ. A row on a fit counts as half below it."""
        fit = self.regression
        fitted = np.dot(fit.planes, fit.x.take(rows, axis=0).T)
        return np.asarray((fit.levels[:, None] - 0.5 + 0.5 * self._sides(rows, fitted)).T)

    def in_each_fit(self, gradient: Floats) -> OnDemand:
        """The influence on quantities with one p × j gradient in the first fit, then the next."""
        count = len(self.regression.levels)
        directions = np.hstack([self.directions(index, gradient) for index in range(count)])
        return OnDemand(directions.shape[1], partial(self._in_each_fit, directions))

    def through_all_fits(self, directions: Floats, rows: Integers) -> Floats:
        """Rows × j: Σ_k ψ_k x′d_k, given the fits × p × j `directions` of some quantities."""
        fits, size, width = directions.shape
        influence = np.empty((len(rows), width))
        for run in chunks(len(rows), max(64, _CACHED_ENTRIES // fits)):
            summed = (self.of_rows(rows[run]) @ directions.reshape(fits, -1)).reshape(
                -1, size, width
            )
            influence[run] = (self.regression.x.take(rows[run], axis=0)[:, None] @ summed)[:, 0]
        return influence

    def heaped(self, index: int) -> Integers:
        """The rows that are in a heap on one fit."""
        fit, found = self.regression, [self._tied[:0]]
        for run in chunks(len(self._tied)):
            rows = self._tied[run]
            found.append(rows[self._sides(rows, fit.x.take(rows, axis=0) @ fit.planes[index]) == 0])
        rows = np.concatenate(found)
        fitted, every = fit.x[rows] @ fit.planes[index], np.ones(len(rows), dtype=bool)
        return rows[self._in_heaps(rows, fitted, fit.levels[index], every)]

    def _in_each_fit(self, directions: Floats, rows: Integers) -> Floats:
        scores = self.of_rows(rows)
        moves = (self.regression.x.take(rows, axis=0) @ directions).reshape(*scores.shape, -1)
        moves *= scores[:, :, None]
        return moves.reshape(len(rows), -1)

    def _hessian(self, index: int) -> Floats | None:
        """None if the fit is the same at the levels on either side.

        f is 1[y is between the row's fits at τ ± h] over the distance between those fits. The
        window is Hendricks and Koenker's, and so follows the row's own spread. Counting the rows in
        it, as Powell does, in place of taking their share to be 2h, needs no right model.
        """
        fit, level = self.regression, self.regression.levels[index]
        distances, rows, planes = self._windows(index)
        apart = distances > 10 * ROUNDING * fit.programme.scale
        if not apart.any():
            return None
        usual = _median(distances[apart])
        np.putmask(distances, ~apart, usual)

        # A row on an outer fit counts half. One on the fit itself is there by construction.
        low, middle, high = self._sides(rows, planes)
        inside = (low - high) / 2 * (apart[rows] & (middle != 0))
        # A heap beside the fit is no part of the density at it. One on the fit holds it still.
        is_inside = inside != 0
        for plane in planes:
            inside[self._in_heaps(rows, plane, level, is_inside)] = 0
        inside[self._in_heaps(rows, planes[1], level, middle == 0)] = _UNBOUNDED
        counted = fit.weights[rows] * inside / distances[rows]

        # In its place the rows behind each fit share half a row, so that no window is empty.
        np.maximum(distances, usual / 2, out=distances)
        multipliers = np.divide(self._spare_weights, distances, out=distances)
        multipliers[rows] += counted
        return cross_product(fit.x, multipliers)

    def _windows(self, index: int) -> tuple[Floats, Integers, Floats]:
        """Every row's distance between its fits at τ ± h; the rows whose outcome is between those,
        or on the fit at τ; and for these rows the 3 fitted values, from the lowest level up."""
        fit, level = self.regression, self.regression.levels[index]
        # h spans at least Woodruff's interval for the rows that the row's fit rests on.
        narrowest, variance = hall_sheather(level, self._effective_size), 4 * level * (1 - level)
        levels, planes, place = fit.levels, fit.planes, index
        if not self.is_grid:
            widest = max(narrowest, np.sqrt(variance * self._leverages.max()))
            widths = narrowest * _WIDENINGS[narrowest * _WIDENINGS < _WIDENINGS[1] * widest]
            around = level + np.concatenate([-widths, [0.0], widths])
            levels = np.unique(around.clip(level / 5, 1 - (1 - level) / 5))
            planes, place = (
                fit.planes_at(levels, planes[index]),
                int(np.searchsorted(levels, level)),
            )

        def outer(reach: Floats) -> tuple[Floats, Floats]:
            between = (levels[1:] + levels[:-1]) / 2
            below = np.searchsorted(between, level - reach).clip(max=max(place - 1, 0))
            above = np.searchsorted(between, level + reach).clip(min(place + 1, len(between)))
            return planes.take(below, axis=0), planes.take(above, axis=0)

        lower, upper = outer(np.array([narrowest]))
        common = np.vstack([lower, fit.planes[index], upper])
        distances, found, values = np.empty(len(fit.x)), [], []
        for run in chunks(len(fit.x)):
            x, leverages = fit.x[run], self._leverages[run]
            low, _, high = fitted = np.dot(common, x.T)
            if len(wide := np.flatnonzero(leverages > narrowest**2 / variance)):
                own = outer(np.sqrt(variance * leverages[wide]))
                low[wide], high[wide] = (np.einsum("ij,ij->i", x[wide], at) for at in own)
            np.subtract(high, low, out=distances[run])
            y, margin = fit.programme.y[run], self._margins[run]
            # The three fits may cross.
            near = (y + margin >= fitted.min(axis=0)) & (y - margin <= fitted.max(axis=0))
            found.append(np.flatnonzero(near) + run.start)
            values.append(fitted.take(found[-1] - run.start, axis=1))
        return distances, np.concatenate(found), np.hstack(values)

    def _in_heaps(self, rows: Integers, fitted: Floats, level: float, among: Booleans) -> Integers:
        """The places in `rows` of those that share their outcome and their fitted value with so
        many others that they span the sampling range of that fit, or its whole tail."""
        fit, places = self.regression, np.flatnonzero(among & self._is_tied[rows])
        if len(places) < FEWEST_TIED:
            return places[:0]
        places = places[np.lexsort([fitted[places], fit.programme.y[rows[places]]])]
        rows = rows[places]
        x, shares = fit.x[rows], fit.shares[rows]
        is_first = np.diff(fit.programme.y[rows], prepend=-np.inf) > 0
        is_first |= np.diff(fitted[places], prepend=-np.inf) > self._margins[rows]
        starts, tie = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        # A tie's share of the rows behind its fit is the regression of its indicator on x.
        totals = np.bincount(tie, shares)
        own = np.square(np.add.reduceat(x * shares[:, None], starts)).sum(axis=1) / totals
        count = totals / np.bincount(tie, shares * self._leverages[rows]).clip(1e-300)
        least = np.minimum(sampling_range(level, count), min(level, 1 - level) - SLACK)
        is_heap = (own > least) & (np.bincount(tie) >= FEWEST_TIED)
        return np.compress(is_heap[tie], places)

    def _sides(self, rows: Integers, fitted: Floats) -> Floats:
        """1 for a row above its fitted value, −1 for one below it and 0 for one on it."""
        residuals, margins = self.regression.programme.y[rows] - fitted, self._margins[rows]
        return np.asarray((residuals > margins).view(np.int8) - (residuals < -margins), dtype=float)

    @cached_property
    def _margins(self) -> Floats:
        return 10 * self.regression.programme.rounding(slice(None))

    @cached_property
    def _is_tied(self) -> Booleans:
        return self.ties.of_rows(self.ties.counts >= FEWEST_TIED)

    @cached_property
    def _tied(self) -> Integers:
        return np.flatnonzero(self._is_tied)

    @cached_property
    def _effective_size(self) -> float:
        return float(1 / np.dot(self.regression.shares, self.regression.shares))

    @cached_property
    def _leverages(self) -> Floats:
        """One over the effective number of rows behind each row's fitted value."""
        x = self.regression.x
        middle = cross_product(x, self.regression.shares**2)
        return np.hstack([np.einsum("ij,ij->i", x[at] @ middle, x[at]) for at in chunks(len(x))])

    @cached_property
    def _spare_weights(self) -> Floats:
        return 0.5 * self._leverages * self.regression.weights


def _median(values: Floats) -> float:
    """Reorders the values. `np.median` takes several times as long, to look for NaN."""
    half = len(values) // 2
    values.partition(half)
    return float(values[half] + values[: len(values) - half].max()) / 2
