"""What is measured on each pseudo-population."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers
from svygap.decompose.causal.course import AT_RISK, EXPECTED
from svygap.decompose.causal.demography import life_expectancy, poisson_rate_ratio
from svygap.decompose.causal.panel import SortedPanel
from svygap.decompose.causal.predictor import Values, decoded
from svygap.decompose.causal.system import System
from svygap.design.sample import Group
from svygap.errors import SvygapError, quoted
from svygap.estimate.descriptive.standard import standardised
from svygap.labels import Label

SummaryFunction = Callable[[pd.DataFrame, Floats], object]


class Summary(ABC):
    """A measure in two stages: a group's features, averaged over draws, then their function."""

    unit: str
    is_share = False
    keys: dict[str, Sequence[Any]]
    """The measure has a value for each combination of these labels."""
    variables: Sequence[str]
    """The values that `features` reads."""

    @abstractmethod
    def features(self, group: Group, values: Values, weights: Floats) -> Floats:
        """The replicates × draws × features array, from the group's rows."""

    def finish(self, features: Numbers, reference: Numbers) -> Numbers:
        """The measure from each row of a group's features, given the reference group's."""
        return features


class Rate(Summary):
    """Σ w·y/Σ w·exposure in each band, which is a mean without exposure, averaged by `shares`.

    It is a function of totals, so expected outcomes can stand for drawn ones.
    """

    variables = (EXPECTED,)

    def __init__(
        self,
        panel: SortedPanel,
        unit: str,
        exposure: Floats,
        band: Integers,
        bands: Sequence[Any],
        shares: Floats | None = None,
        is_share: bool = False,
    ) -> None:
        self.is_share = is_share
        self.unit, self.exposure, self._shares = unit, exposure, shares
        self.keys = _time_key(panel)
        self._shape = (2, len(panel.waves), len(bands))
        rows = np.arange(len(band))
        cell = rows % len(panel.waves) * len(bands) + band
        self.cells: dict[Group, sparse.csr_array] = {}
        """For each group, the sparse indicators of its rows in each wave and band."""
        for group in panel.sample.groups:
            own = cell[group.rows]
            self.cells[group] = sparse.csc_array(
                (np.ones(len(own)), own, np.arange(len(own) + 1)),
                (len(panel.waves) * len(bands), len(own)),
            )

    def features(self, group: Group, values: Values, weights: Floats) -> Floats:
        amounts = self.amounts(group, values)
        totals = (self._summed(self.cells[group], amount, weights) for amount in amounts)
        return np.concatenate(np.broadcast_arrays(*totals), axis=2)

    def amounts(self, group: Group, values: Values) -> tuple[Floats, Floats]:
        """The events and the time at risk that each row stands for."""
        events, time = values[EXPECTED], self.exposure[None, None, group.rows]
        if AT_RISK in values:
            return events * values[AT_RISK], time * values[AT_RISK]
        return events, time

    @staticmethod
    def _summed(cells: sparse.csr_array, amount: Floats, weights: Floats) -> Floats:
        if cells.shape[0] == 1:
            return amount @ weights[:, :, None]
        weighted = amount * weights[:, None]
        totals = (cells @ weighted.reshape(-1, cells.shape[1]).T).T
        return np.asarray(totals.reshape(*weighted.shape[:2], -1))

    def finish(self, features: Numbers, reference: Numbers) -> Numbers:
        events, time = self._totals(features)
        return standardised(events, time, np.ones(1) if self._shares is None else self._shares)

    def _totals(self, features: Numbers) -> tuple[Numbers, Numbers]:
        totals = features.reshape(len(features), *self._shape)
        return totals[:, 0], totals[:, 1]


class AdjustedRate(Rate):
    """The reference group's crude rate times the age-adjusted ratio to it."""

    def finish(self, features: Numbers, reference: Numbers) -> Numbers:
        events, time = self._totals(reference)
        ratio = poisson_rate_ratio(*self._totals(features), events, time)
        return np.asarray(ratio * events.sum(axis=-1) / time.sum(axis=-1))


class LifeExpectancy(Rate):
    def __init__(
        self, panel: SortedPanel, unit: str, exposure: Floats, band: Integers, starts: Floats
    ) -> None:
        super().__init__(panel, unit, exposure, band, list(starts))
        self._starts = starts

    def finish(self, features: Numbers, reference: Numbers) -> Numbers:
        events, time = self._totals(features)
        return life_expectancy(events / time, self._starts)


class Quantiles(Summary):
    """The smallest drawn outcome at which the weighted distribution function reaches each level."""

    def __init__(self, panel: SortedPanel, outcome: str, levels: Sequence[float]) -> None:
        self.unit, self.variables = f"the quantile of {outcome}", (outcome,)
        self.keys = {"quantile": levels, **_time_key(panel)}
        self._waves = len(panel.waves)

    def features(self, group: Group, values: Values, weights: Floats) -> Floats:
        def by_wave(array: Floats) -> Floats:
            return array.reshape(*array.shape[:2], -1, self._waves).swapaxes(2, 3)

        outcomes = by_wave(values[self.variables[0]])
        order = np.argsort(outcomes, axis=3)
        shares = by_wave(np.maximum(weights, 0)[:, None])
        reached = np.cumsum(np.take_along_axis(shares, order, axis=3), axis=3)
        total = reached[..., -1:]
        # The margin keeps rounding error from skipping a value that reaches a level exactly.
        first = [
            (reached >= (level - 1e-12) * total).argmax(axis=3) for level in self.keys["quantile"]
        ]
        chosen = np.take_along_axis(order, np.stack(first, axis=3), axis=3)
        found = np.where(total > 0, np.take_along_axis(outcomes, chosen, axis=3), np.nan)
        return found.swapaxes(2, 3).reshape(*found.shape[:2], -1)


class OwnSummary(Summary):
    """A user's `function(data, weights)` of one group's rows in one draw."""

    def __init__(self, system: System, function: SummaryFunction) -> None:
        name = getattr(function, "__name__", "")
        self.unit = f"{name if name.isidentifier() else 'your summary'} of {system.outcome.name}"
        self.keys, self.variables = {}, list(system.levels)
        self._function, self._levels = function, system.levels
        sample, outcome = system.panel.sample, system.outcome.name
        if outcome not in sample.data:
            raise SvygapError(
                f"A summary function finds the drawn outcome in its column, but {outcome} is an "
                "expression, whose columns would stay as observed. Make it a column with "
                "design.assign(), and use that name."
            )
        data = sample.design.data.iloc[sample.table_rows]
        if system.panel.origin is not None:  # A missed visit is a copy of another, at its own wave.
            data = data.assign(**{n: v.array for n, v in sample.data.items() if n != system.group})
        self._data = {group: data.iloc[group.rows] for group in sample.groups}
        self._check_weights(system)

    def _check_weights(self, system: System) -> None:
        """Replicates differ only in their weights, so a function that ignores them varies less."""
        sample = system.panel.sample
        group = sample.reference
        y, weights = system.observed[system.outcome.name][group.rows], sample.weights[group.rows]
        tilted = weights * np.where([y > y.mean(), y <= y.mean()], 100.0, 1.0)
        seen = {name: np.tile(v[group.rows], (2, 1, 1)) for name, v in system.observed.items()}
        high, low = self.features(group, seen, tilted).ravel()
        if high == low:
            sample.notes.warn(
                "weights_ignored",
                "The summary function seems to ignore its weights. They carry the design and its "
                "replicates even for a plain table, so without them the standard errors are wrong. "
                "Use them, as in numpy.average(data['y'], weights=weights).",
            )

    def features(self, group: Group, values: Values, weights: Floats) -> Floats:
        found = np.empty((*values[self.variables[0]].shape[:2], 1))
        for replicate, draw in np.ndindex(found.shape[:2]):
            data = columns.copy_of(self._data[group])
            for name, levels in self._levels.items():
                data[name] = decoded(values[name][replicate, draw], levels)
            at_risk = values[AT_RISK][replicate, draw] if AT_RISK in values else 1.0
            try:
                output = self._function(data, weights[replicate] * at_risk)
            except (ArithmeticError, np.linalg.LinAlgError):
                output = np.nan
            except TypeError as error:
                raise SvygapError(
                    "A summary function is called as function(data, weights), with one group's "
                    f"rows and an array of their weights. Yours failed: {error}"
                ) from error
            found[replicate, draw] = _one_number(output)
        return found


def _one_number(output: Any) -> float:
    is_array = isinstance(output, np.ndarray | pd.Series | list | tuple)
    single = np.ravel(output)[0] if is_array and np.size(output) == 1 else output
    if not isinstance(single, numbers.Real | np.bool_):
        got = f"{type(output).__name__} of shape {np.shape(output)}" if is_array else quoted(output)
        raise SvygapError(
            "A summary function takes one group's rows and their weights, and must return one "
            f"number; it returned {got[:80]}. Run one decomposition for each number you want."
        )
    return float(single)


def _time_key(panel: SortedPanel) -> dict[str, Sequence[Label]]:
    return {} if panel.time is None else {"time": panel.waves}
