"""The statistics of a fitted Cox model: its parameters, predicted curves, and trends over time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from svygap.arrays import Booleans, Floats, Integers
from svygap.estimate.survival.cox_fit import FittedCox
from svygap.estimate.survival.curves import time_chunks
from svygap.inference.influence import Influence, OnDemand
from svygap.solvers.survival.cox import Baseline, Cox

TRANSFORMS = ("km", "identity", "log")


@dataclass(frozen=True, eq=False)
class CoxParameters:
    regression: Cox

    @property
    def largest_block(self) -> int:
        return self.regression.largest_block

    @property
    def value(self) -> Floats:
        return self.regression.parameters

    def influence(self) -> Iterator[Influence]:
        size = len(self.regression.parameters)
        yield OnDemand(size, self.regression.influence(np.eye(size)))

    def replicate(self, weights: Floats) -> Floats:
        return self.regression.refit(weights)[0]


@dataclass(frozen=True, eq=False)
class PredictedSurvival(CoxParameters):
    """S(t) = exp(−e^η H₀(t)) for each row of `x`, and within it each time."""

    x: Floats
    stratum: Integers
    times: Floats
    known: Booleans
    """The rows × times that have a prediction."""

    @property
    def value(self) -> Floats:
        return np.ravel(self._survival(self.regression.parameters[None], self.regression.baseline))

    def influence(self) -> Iterator[Floats]:
        regression, steps = self.regression, self.regression.sets.steps
        for x, stratum in zip(self.x, self.stratum, strict=True):
            for times in time_chunks(self.times, len(regression.x)):
                counted = steps.reached(times) * (steps.stratum == stratum)[:, None]
                in_jumps = counted * np.exp(x @ regression.parameters)
                hazard = regression.jumps[:, 0] @ in_jumps
                of_rows = regression.influence(np.outer(x, hazard), in_jumps)
                yield -np.exp(-hazard) * of_rows(slice(None))

    def replicate(self, weights: Floats) -> Floats:
        regression = self.regression
        survival = self._survival(*regression.refit(weights))
        # A replicate without weight in a row's stratum has no baseline hazard for it.
        held = [weights @ (regression.sets.stratum == stratum) > 0 for stratum in self.stratum]
        return np.where(np.repeat(held, len(self.times), axis=0).T, survival, np.nan)

    def _survival(self, parameters: Floats, baseline: Baseline) -> Floats:
        steps = self.regression.sets.steps
        cumulative = steps.cumulative(baseline.jumps)[steps.last(self.stratum[:, None], self.times)]
        hazard = np.exp(self.x @ parameters.T)[:, None] * cumulative
        survival = np.where(self.known[:, :, None], np.exp(-hazard), np.nan)
        return survival.reshape(-1, len(parameters)).T


@dataclass(frozen=True, eq=False)
class Trends(CoxParameters):
    """The scores for adding x · g(t) to the model, which are near 0 if hazards are proportional.

    They are per unit of event weight, so that a replicate's total weight does not matter.
    """

    trend: Floats

    @property
    def value(self) -> Floats:
        return self._scores(self.regression.parameters, self.regression.weights)

    def influence(self) -> Iterator[Influence]:
        regression, value, event = self.regression, self.value, self.regression.sets.event
        of_rows, total = regression.trend_influence(self.trend), regression.weights @ event
        yield OnDemand(
            len(value), lambda rows: (of_rows(rows) - np.outer(event[rows], value)) / total
        )

    def replicate(self, weights: Floats) -> Floats:
        return np.array(list(map(self._scores, super().replicate(weights), weights)))

    def _scores(self, parameters: Floats, weights: Floats) -> Floats:
        scores = self.regression.trend_score(parameters, weights, self.trend)
        return np.asarray(scores / (weights @ self.regression.sets.event))


def time_trend(model: FittedCox, transform: str) -> Floats:
    """g(t) at each step. "km" is 1 − S(t−), from the Kaplan-Meier curve of the fitted rows."""
    time = model.steps.time
    if transform != "km":
        return np.log(time) if transform == "log" else time
    curve = model.product_limit()
    survival = curve.survival(model.regression.weights[:, None], curve.steps.time)[:, 0]
    return np.asarray(1 - np.append(1.0, survival)[curve.steps.last(0, time)])
