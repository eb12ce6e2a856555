"""Design-based intervals for measures with a bounded range. Posterior draws use quantiles."""

from dataclasses import dataclass

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.inequality.cells import Cells
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Limits, LogScale, Rule


def rate_rule(cells: Cells, rows: Integers, units: Integers | slice = slice(None)) -> Rule:
    """For the rates of some units: Korn and Graubard's interval if they are proportions."""
    if cells.sizes is None:
        return NotNegative(rows)
    cases, population = cells.totals(cells.estimate.values[None])
    p, n = np.clip(cases / population, 0, 1)[0, units], cells.sizes[units]
    variance = p * (1 - p) / n
    if cells.shares is not None:
        n, variance = n.sum(axis=1), (cells.shares[:, None] ** 2 * variance).sum(axis=1)
    return KornGraubard(rows, n.ravel(), variance.ravel(), adjusts_for_df=True)


class NotNegative(Rule):
    """A t interval that stops at zero."""

    def limits(self, estimate: Estimate, confidence: float) -> Limits:
        low, high = super().limits(estimate, confidence)
        return np.maximum(low, 0.0), high


@dataclass(frozen=True)
class RelativeChange(Rule):
    """For `unit` · (ratio − 1): the ratio's interval on the log scale, carried over."""

    unit: float

    def limits(self, estimate: Estimate, confidence: float) -> Limits:
        ratio, rule = self._ratio(estimate)
        low, high = (self.unit * (limit - 1) for limit in rule.limits(ratio, confidence))
        return np.minimum(low, high), np.maximum(low, high)

    def statistic(self, estimate: Estimate) -> Floats:
        ratio, rule = self._ratio(estimate)
        return rule.statistic(ratio) * (1 if self.unit > 0 else -1)

    def _ratio(self, estimate: Estimate) -> tuple[Estimate, Rule]:
        rows = self.rows
        ratio = estimate.apply(
            lambda values: 1 + values[:, rows] / self.unit,
            estimate.labels.iloc[rows],
            estimate.df[rows],
        )
        return ratio, LogScale(np.arange(len(rows)))
