"""The quantiles that each method takes for the reference, observed and expected values."""

from dataclasses import dataclass

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.decompose.components import triples
from svygap.decompose.quantile.statistic import PredictedQuantiles
from svygap.design.sample import Sample
from svygap.estimate.quantile.statistic import SampleQuantiles
from svygap.inference.statistic import Stacked
from svygap.solvers.basis import Basis
from svygap.solvers.quantile.ties import Ranked


@dataclass(frozen=True, eq=False)
class QuantileInputs:
    statistic: Stacked
    places: Integers
    """Groups × levels × 3: where the reference, observed and expected value are in it."""
    misfit: Floats | float = 0.0
    """At each level, the quantile of the reference group's predictions less its `reference`."""


def process(sample: Sample, x: Floats, levels: Floats, size: int, y: Ranked) -> QuantileInputs:
    """x is orthonormal in the reference group."""
    groups = [member.rows for member in sample.groups]
    sampled = SampleQuantiles(y, sample.weights, levels, sample.estimate)
    expected = PredictedQuantiles(sample, x, y, 0, _grid(size), groups[1:], levels)
    statistic = Stacked({"sampled": sampled, "expected": expected})
    at = statistic.blocks.places
    misfit = expected.of_fitted_rows() - statistic.value[at["sampled"][0]]
    return QuantileInputs(
        statistic, triples(at["sampled"][0], at["sampled"][1:], at["expected"]), misfit
    )


def process_in_every_group(
    sample: Sample, x: Floats, basis: Basis, levels: Floats, size: int, y: Ranked
) -> QuantileInputs:
    groups, grid = [member.rows for member in sample.groups], _grid(size)
    predicted = PredictedQuantiles(sample, basis.apply(x), y, 0, grid, groups, levels)
    own = {}
    for index, rows in enumerate(groups[1:], 1):
        own_x = Basis.of(x[rows], sample.weights[rows]).apply(x)
        own[f"group {index}"] = PredictedQuantiles(sample, own_x, y, index, grid, [rows], levels)
    statistic = Stacked({"predicted": predicted, **own})
    at = statistic.blocks.places
    observed = np.vstack([at[name] for name in own])
    return QuantileInputs(statistic, triples(at["predicted"][0], observed, at["predicted"][1:]))


def plugin(sample: Sample, x: Floats, levels: Floats, y: Ranked) -> QuantileInputs:
    """x is orthonormal in the reference group."""
    groups = [member.rows for member in sample.groups]
    sampled = SampleQuantiles(y, sample.weights, levels, sample.estimate)
    fits = {
        f"level {index}": PredictedQuantiles(sample, x, y, 0, level, groups[1:], level)
        for index, level in enumerate(levels[:, None])
    }
    statistic = Stacked({"sampled": sampled, **fits})
    at = statistic.blocks.places
    expected = np.hstack([at[name] for name in fits])
    return QuantileInputs(statistic, triples(at["sampled"][0], at["sampled"][1:], expected))


def _grid(size: int) -> Floats:
    return (np.arange(size) + 0.5) / size
