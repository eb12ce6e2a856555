"""The Peters-Belson means as a function of the weights (Graubard, Rao and Gastwirth 2005)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.design.sample import Sample
from svygap.estimate.regression.fitting import FittedModel
from svygap.estimate.regression.statistic import AveragePredictions, Scenario, influence_of_means
from svygap.inference.influence import Influence, OnDemand
from svygap.inference.statistic import Stacked
from svygap.labels import Label


def group_means(model: FittedModel, sample: Sample) -> Stacked:
    """The `observed` means of every group, those `predicted` for the comparison groups, and θ."""
    observed = _ObservedMeans(model.y, [member.rows for member in sample.groups], sample.weights)
    compared = [Scenario.as_observed(model, member.rows) for member in sample.comparisons]
    predicted = AveragePredictions(model, sample.weights, compared)
    return Stacked({"observed": observed, "model": predicted}, fail_together=True)


def result_keys(model: FittedModel, sample: Sample) -> dict[str, list[Label]]:
    """The labels along the axes of the `predicted` means."""
    categories = {} if model.categories is None else {"category": model.categories}
    return {"group": [member.label for member in sample.comparisons], **categories}


@dataclass(frozen=True, eq=False)
class _ObservedMeans:
    """The mean of each row of a k × n outcome in each group."""

    y: Floats
    groups: Sequence[slice]
    weights: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.groups), len(self.y)

    @cached_property
    def value(self) -> Floats:
        return self.replicate(self.weights[None]).ravel()

    def replicate(self, weights: Floats) -> Floats:
        parts = ((weights[:, rows], self.y[:, rows]) for rows in self.groups)
        return np.hstack([own @ y.T / own.sum(axis=1, keepdims=True) for own, y in parts])

    def influence(self) -> Iterator[Influence]:
        yield influence_of_means(((rows, self.y[:, rows]) for rows in self.groups), self.weights)


@dataclass(frozen=True, eq=False)
class GroupTotals:
    """Σ w x in each group, for n × k values that are too many to copy."""

    x: Floats
    groups: Sequence[slice]
    weights: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.groups), self.x.shape[1]

    @cached_property
    def value(self) -> Floats:
        return self.replicate(self.weights[None]).ravel()

    def replicate(self, weights: Floats) -> Floats:
        return np.hstack([weights[:, rows] @ self.x[rows] for rows in self.groups])

    def influence(self) -> Iterator[Influence]:
        ends = [rows.stop for rows in self.groups]

        def of_rows(rows: Integers) -> Floats:
            values = np.zeros((len(rows), *self.shape))
            values[np.arange(len(rows)), np.searchsorted(ends, rows, "right")] = self.x[rows]
            return values.reshape(len(rows), -1)

        yield OnDemand(len(self.value), of_rows)
