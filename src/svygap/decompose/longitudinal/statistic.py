"""The decomposition over time as a function of the weights (Lee, Kim, Kim and Hong 2025).

Each group has coefficients b(t, z) and covariate means μ(t, z) at T times and J values of the
modifier, and shares p(t, z) of those values. Without a modifier J = 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from svygap.arrays import Booleans, Floats, Integers, chunks
from svygap.decompose.longitudinal.shares import FixedShares, MovingShares
from svygap.inference.blocks import Blocks
from svygap.solvers.smoothing.local import LocalFit, LocalRegression, Windows

_BLOCK_ENTRIES = 1 << 21


@dataclass(frozen=True, eq=False)
class Cell:
    """A group's rows, or those at one level of a discrete modifier, and where they are fitted."""

    rows: Integers
    regression: LocalRegression
    windows: Windows
    nodes: slice
    """Which of the J values of the modifier the windows are at."""


@dataclass(frozen=True, eq=False)
class GroupCurves:
    """b and μ (… × T × J × p) and p (… × T × J) of one group, for some weights."""

    fits: list[LocalFit]
    shares: Floats

    @property
    def coefficients(self) -> Floats:
        return np.concatenate([fit.coefficients for fit in self.fits], axis=-2)

    @property
    def means(self) -> Floats:
        return np.concatenate([fit.means for fit in self.fits], axis=-2)


@dataclass(frozen=True, eq=False)
class Smoother:
    """All that turns weights into one group's curves."""

    rows: slice
    cells: tuple[Cell, ...]
    shares: FixedShares | MovingShares
    held: Booleans
    """The values of the modifier that have a share of the group."""

    def curves(self, weights: Floats) -> GroupCurves:
        """For b × n weights of the whole sample."""
        fits = [cell.regression.fit(cell.windows, weights[:, cell.rows]) for cell in self.cells]
        return GroupCurves(fits, self.shares.of(weights[:, self.rows]))

    def predict(self, curves: GroupCurves, means: Floats) -> Floats:
        """μ′b for some group's means, or NaN where these weights leave it undetermined."""
        predictions: Floats = np.einsum("btjp,btjp->btj", means, curves.coefficients)
        for cell, fit in zip(self.cells, curves.fits, strict=True):
            if fit.singular.any():
                leverage = cell.regression.leverage(fit, means[:, :, cell.nodes])
                predictions[:, :, cell.nodes][np.isnan(leverage)] = np.nan
        return predictions

    def determined(self, curves: GroupCurves) -> Floats:
        """b, with NaN for each coefficient that these weights leave undetermined."""
        coefficients = curves.coefficients
        for cell, fit in zip(self.cells, curves.fits, strict=True):
            if fit.singular.any():
                coefficients[:, :, cell.nodes][np.isnan(cell.regression.inflation(fit))] = np.nan
        return coefficients

    def average(self, curves: GroupCurves, values: Floats) -> Floats:
        """Σ_z p(z) v(t, z), for b × T × J values."""
        return np.asarray(
            np.einsum("btj,btj->bt", values[..., self.held], curves.shares[..., self.held])
        )

    def fit_influence(
        self,
        curves: GroupCurves,
        times: slice,
        on_coefficients: Floats,
        on_means: Floats,
        into: Floats,
    ) -> None:
        """Add the influence of Σ_z (a′b + c′μ) at some times, where a and c are held fixed."""
        for cell, fit in zip(self.cells, curves.fits, strict=True):
            gradients = (part[times, cell.nodes] for part in (on_coefficients, on_means))
            into[cell.rows] += cell.regression.influence(
                cell.windows[times], fit[0][times], *gradients
            )

    def share_influence(self, weights: Floats, times: slice, values: Floats, into: Floats) -> None:
        """Add the influence of Σ_z p(t, z) v(t, z) at some times, where v is held fixed."""
        into[self.rows] += self.shares.influence(weights[self.rows], times, np.nan_to_num(values))


class _CurveStatistic(ABC):
    """What the statistics share: the full-sample curves, and limits on memory."""

    def __init__(self, smoothers: Sequence[Smoother], weights: Floats) -> None:
        self.smoothers, self._weights = smoothers, weights
        self.curves = [smoother.curves(weights[None]) for smoother in smoothers]
        self._shape = times, nodes, _ = self.curves[0].coefficients.shape[1:]
        size = len(self.curves[0].fits[0].solution)
        self.largest_block = int(np.clip(_BLOCK_ENTRIES // (times * nodes * size**2), 1, 64))

    def replicate(self, weights: Floats) -> Floats:
        return self._values([smoother.curves(weights) for smoother in self.smoothers])

    @abstractmethod
    def _values(self, curves: Sequence[GroupCurves]) -> Floats:
        """The statistic for each set of weights behind the groups' curves."""

    def _blank_influences(self) -> Iterator[tuple[slice, Floats]]:
        for times in chunks(self._shape[0], max(1, 4 * _BLOCK_ENTRIES // len(self._weights))):
            yield times, np.zeros((len(self._weights), times.stop - times.start))


class CrossedMeans(_CurveStatistic):
    """Σ_z p_A(z) μ_B(t, z)′b_C(t, z) at each time, with shares, means and coefficients of A, B, C.

    For the reference group R and a comparison group G, ABC is RRR for the reference value, GGG for
    the observed, GGR for the expected and, with a modifier, GRR for the reweighted value between
    the reference and the expected. `known` marks each comparison group's times with enough data.
    """

    def __init__(
        self, smoothers: Sequence[Smoother], weights: Floats, known: Booleans, modified: bool
    ) -> None:
        super().__init__(smoothers, weights)
        groups = range(1, len(smoothers))
        own = {"observed": [(g, g, g) for g in groups], "expected": [(g, g, 0) for g in groups]}
        if modified:
            own["reweighted"] = [(g, 0, 0) for g in groups]
        self.blocks = Blocks({"reference": known.shape[1:], **dict.fromkeys(own, known.shape)})
        self._triples = [(0, 0, 0), *chain(*own.values())]
        self._known = np.append(known.any(axis=0), [known] * len(own))
        self.value: Floats = self._values(self.curves)[0]

    def influence(self) -> Iterator[Floats]:
        for averaged, composed, fitted in self._triples:
            means = self.curves[composed].means[0]
            coefficients = self.curves[fitted].coefficients[0]
            shares = self.curves[averaged].shares[0][..., None]
            predictions = (means * coefficients).sum(axis=-1)
            for times, influence in self._blank_influences():
                for group in {composed, fitted}:
                    self.smoothers[group].fit_influence(
                        self.curves[group],
                        times,
                        shares * means * (group == fitted),
                        shares * coefficients * (group == composed),
                        influence,
                    )
                self.smoothers[averaged].share_influence(
                    self._weights, times, predictions[times], influence
                )
                yield influence

    def _values(self, curves: Sequence[GroupCurves]) -> Floats:
        values = []
        for averaged, composed, fitted in self._triples:
            predictions = self.smoothers[fitted].predict(curves[fitted], curves[composed].means)
            values.append(self.smoothers[averaged].average(curves[averaged], predictions))
        return np.where(self._known, np.hstack(values), np.nan)


class LocalCoefficients(_CurveStatistic):
    """b(t) by group, level of the modifier, column and time.

    With `averaged`, each group has Σ_z p(z) b(t, z) in place of its levels. `known` marks the
    values that have enough data.
    """

    def __init__(
        self, smoothers: Sequence[Smoother], weights: Floats, averaged: bool, known: Booleans
    ) -> None:
        super().__init__(smoothers, weights)
        self._averaged, self._known = averaged, known.ravel()
        self.value: Floats = self._values(self.curves)[0]

    def influence(self) -> Iterator[Floats]:
        _, nodes, size = self._shape
        for smoother, curves in zip(self.smoothers, self.curves, strict=True):
            for shares in curves.shares if self._averaged else np.eye(nodes):
                for column in np.eye(size):
                    pick = np.broadcast_to(shares[..., None] * column, self._shape)
                    for times, influence in self._blank_influences():
                        smoother.fit_influence(curves, times, pick, 0 * pick, influence)
                        if self._averaged:
                            values = curves.coefficients[0, times] @ column
                            smoother.share_influence(self._weights, times, values, influence)
                        yield influence

    def _values(self, curves: Sequence[GroupCurves]) -> Floats:
        values = []
        for smoother, own in zip(self.smoothers, curves, strict=True):
            coefficients = smoother.determined(own)
            if self._averaged:
                values += [smoother.average(own, b) for b in np.moveaxis(coefficients, -1, 0)]
            else:
                values.append(np.moveaxis(coefficients, 1, -1).reshape(len(own.shares), -1))
        return np.where(self._known, np.hstack(values), np.nan)
