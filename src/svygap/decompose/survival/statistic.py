"""Observed and expected risks, the SMR and the Cox parameters, as one function of the weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from svygap.arrays import Floats, Integers, chunks
from svygap.decompose.components import triples
from svygap.design.sample import Sample
from svygap.estimate.survival.cox_fit import CoxModel, FittedCox
from svygap.inference.blocks import Blocks
from svygap.inference.influence import Influence, OnDemand
from svygap.solvers.survival.cox import Baseline
from svygap.solvers.survival.expected import (
    Conditional,
    Ederer,
    EventRatio,
    ExpectedRisk,
    Gradients,
    Hakulinen,
)
from svygap.solvers.survival.product_limit import ProductLimit
from svygap.solvers.survival.risk_sets import OfRows

Expected = Literal["ederer", "hakulinen", "conditional"]

_VALUE_ENTRIES = 3 << 18
_GRADIENT_ENTRIES = 1 << 21
_FEWEST_TIMES = 4


@dataclass(frozen=True, eq=False)
class Comparison:
    """The estimators of one comparison group."""

    rows: slice
    observed: ProductLimit
    expected: ExpectedRisk
    smr: EventRatio
    start: float
    """There is no expected risk before this time."""

    @classmethod
    def of(
        cls, model: CoxModel, rows: slice, method: Expected, potential: Floats | None
    ) -> "Comparison":
        steps, follow_up = model.steps, model.follow_up.take(rows)
        expected: ExpectedRisk
        if potential is not None:
            expected = Hakulinen(steps, follow_up, potential[rows])
        else:
            expected = (Ederer if method == "ederer" else Conditional)(steps, follow_up)
        # Ederer's curve needs the hazard of every row's stratum, whether or not the row is at risk.
        start = model.followed(follow_up.stratum)[0].max() if method == "ederer" else 0.0
        return cls(rows, ProductLimit(follow_up), expected, EventRatio(steps, follow_up), start)


class GroupRisks:
    """Each group's observed and expected risks at some times, its SMR, and the Cox parameters."""

    def __init__(
        self, model: FittedCox, sample: Sample, comparisons: list[Comparison], times: Floats
    ) -> None:
        self._regression, self._x, self._weights = model.regression, model.x, sample.weights
        self._comparisons, self._times = comparisons, times
        self._fitted = sample.reference.rows
        self._reference = model.product_limit()
        groups = len(comparisons)
        self.blocks = Blocks(
            {
                "reference": (len(times),),
                "observed": (groups, len(times)),
                "expected": (groups, len(times)),
                "smr": (groups,),
                "parameters": model.regression.parameters.shape,
            }
        )
        self.largest_block = model.regression.largest_block
        parameters, baseline = self._regression.parameters[None], self._regression.baseline
        self.value: Floats = self._values(self._weights[:, None], parameters, baseline)[0]

    @property
    def inputs(self) -> Integers:
        """The places of the groups × times × 3 inputs of the split."""
        places = self.blocks.places
        return triples(places["reference"], places["observed"], places["expected"])

    def influence(self) -> Iterator[Influence]:
        regression, groups, times = self._regression, self._comparisons, self._times
        yield self._observed_influence(self._reference, self._fitted)
        for group in groups:
            yield self._observed_influence(group.observed, group.rows)
        weights = [self._weights[group.rows, None] for group in groups]
        risks = [np.exp(self._x[group.rows] @ regression.parameters)[:, None] for group in groups]
        for group, w, r in zip(groups, weights, risks, strict=True):
            for part in chunks(len(times), max(_FEWEST_TIMES, _GRADIENT_ENTRIES // len(w))):
                gradients = group.expected.gradients(w, r, regression.jumps, times[part])
                yield self._expected_influence(gradients, group.rows)
        for group, w, r in zip(groups, weights, risks, strict=True):
            gradients = group.smr.gradients(w, r, regression.baseline)
            yield self._expected_influence(gradients, group.rows)
        size = len(regression.parameters)
        yield _by_group(size, (self._fitted, regression.influence(np.eye(size))))

    def replicate(self, weights: Floats) -> Floats:
        parameters, (jumps, spared) = self._regression.refit(weights)
        values = np.empty((len(weights), len(self.value)))
        for few in chunks(len(weights), max(1, _VALUE_ENTRIES // weights.shape[1])):
            baseline = Baseline(jumps[:, few], spared[:, few])
            values[few] = self._values(weights[few].T, parameters[few], baseline)
        # A replicate without a fit counts as failed throughout, so that the parts stay comparable.
        return np.where(np.isnan(parameters[:, :1]), np.nan, values)

    def _values(self, weights: Floats, parameters: Floats, baseline: Baseline) -> Floats:
        reference = 1 - self._reference.survival(weights[self._fitted], self._times)
        own = []
        for group in self._comparisons:
            w, r = weights[group.rows], np.exp(np.dot(parameters, self._x[group.rows].T)).T
            observed = 1 - group.observed.survival(w, self._times)
            expected = group.expected.risk(w, r, baseline.jumps, self._times)
            expected[np.isnan(observed) | (self._times < group.start)[:, None]] = np.nan
            own.append((observed.T, expected.T, group.smr.ratio(w, r, baseline).T))
        observed, expected, smr = (np.stack(part, axis=1) for part in zip(*own, strict=True))
        return self.blocks.join(
            reference=reference.T,
            observed=observed,
            expected=expected,
            smr=smr,
            parameters=parameters,
        )

    def _observed_influence(self, curve: ProductLimit, rows: slice) -> OnDemand:
        of_rows = curve.influence_of_rows(self._weights[rows], self._times)
        return _by_group(len(self._times), (rows, lambda own: -of_rows(own)))

    def _expected_influence(self, gradients: Gradients, rows: slice) -> OnDemand:
        """The group's own weights act directly, and the reference group's through θ and H₀."""
        in_parameters = np.dot(self._x[rows].T, gradients.predictors)
        through_fit = self._regression.influence(in_parameters, gradients.jumps, gradients.spared)
        width = in_parameters.shape[1]
        return _by_group(width, (rows, gradients.weights), (self._fitted, through_fit))


def _by_group(width: int, *parts: tuple[slice, OfRows]) -> OnDemand:
    """Influence values from those of some groups' own rows. The other rows have none."""

    def of_rows(rows: Integers) -> Floats:
        values = np.zeros((len(rows), width))
        for group, own in parts:
            inside = np.flatnonzero((rows >= group.start) & (rows < group.stop))
            values[inside] = own(rows[inside] - group.start)
        return values

    return OnDemand(width, of_rows)
