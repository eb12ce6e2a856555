"""The summaries of the pseudo-populations, as a function of the weights."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from svygap.arrays import Floats, Numbers
from svygap.decompose.causal.course import (
    CACHED_ENTRIES,
    EXPECTED,
    Population,
    Simulated,
    Summed,
    Summing,
    TooManyPaths,
    Visit,
    both_courses,
    groups_of,
)
from svygap.decompose.causal.laws import Law
from svygap.decompose.causal.summaries import Rate, Summary
from svygap.decompose.causal.summation import averaged_variables, infinite_sums
from svygap.decompose.causal.system import Parameters, System
from svygap.errors import SvygapError
from svygap.inference.uncertainty import Linearized
from svygap.solvers.basis import chunks

_MOST_PATHS = 300
_ORDERS = (4, 8, 16, 32, 64, 128)
_SUM_TOLERANCE = 1e-9
_STEP = 2e-5


class GFormula(ABC):
    """For each comparison group and key: the reference, natural and counterfactual summaries.

    `populations` are the reference group, and then each comparison group's, in the order that
    `both_courses` takes.
    """

    value: Floats

    def __init__(self, system: System, summary: Summary, populations: Sequence[Population]) -> None:
        self.system, self.summary, self.populations = system, summary, populations
        self._weights = system.panel.sample.weights[None]

    def replicate(self, weights: Floats) -> Floats:
        parameters, failed = self.system.refit(weights)
        values = self._finish(self._features(parameters, weights))
        return np.where(failed[:, None], np.nan, values)

    @abstractmethod
    def influence(self) -> Iterator[Floats]: ...

    @abstractmethod
    def visits(self, population: Population) -> Iterator[Visit]:
        """The paths of the full-sample estimate, whose probabilities sum to 1 in each row."""

    @abstractmethod
    def _features(self, parameters: Parameters, weights: Floats) -> Floats:
        """The features of all populations side by side, in a row for each replicate."""

    def _finish(self, features: Numbers) -> Numbers:
        parts = np.split(features, len(self.populations), axis=1)
        values = [self.summary.finish(part, parts[0]) for part in parts]
        triples = [
            np.stack([values[0], *both_courses(group, self.populations, values)], axis=2)
            for group in groups_of(self.populations)[1:]
        ]
        return np.stack(triples, axis=1).reshape(len(features), -1)


class Exact(GFormula):
    """Expected outcomes, summed over the values of every modelled variable."""

    summary: Rate

    def __init__(
        self, system: System, summary: Rate, populations: Sequence[Population], plan: Summing
    ) -> None:
        super().__init__(system, summary, populations)
        courses = (Summed(system, each, system.parameters, plan) for each in populations)
        self.plan = replace(plan, most_paths=max(course.count_paths() for course in courses))
        self._totals = self._features(system.parameters, self._weights)
        self.value = self._finish(self._totals)[0]

    def visits(self, population: Population) -> Iterator[Visit]:
        return Summed(self.system, population, self.system.parameters, self.plan).visits()

    def covers_every_row(self) -> bool:
        """False if some row's count lies far beyond those that are summed over."""
        visits = (visit for population in self.populations for visit in self.visits(population))
        return all(visit.paths.probability.sum(axis=1).min() > 0.999 for visit in visits)

    def influence(self) -> Iterator[Floats]:
        # A weight acts on the totals directly, and through the parameters of each model.
        directions = Linearized(np.eye(self._totals.shape[1]))
        slopes = directions.through(self._finish, self._totals[0]).deviations
        influence = np.zeros((self._weights.shape[1], len(self.value)))
        by_population = np.split(slopes, len(self.populations))
        for population, own in zip(self.populations, by_population, strict=True):
            rows, cells = population.group.rows, self.summary.cells[population.group]
            expected = self._expected(population, self.system.parameters)[0]
            amounts = (expected, self.summary.exposure[rows])
            for amount, slope in zip(amounts, np.split(own, 2), strict=True):
                influence[rows] += amount[:, None] * (cells.T @ slope)
        for law in self.system.laws:
            influence += law.extract.spread(law.influence(self._gradient(law) @ slopes))
        yield influence

    def _gradient(self, law: Law) -> Floats:
        """The derivatives of the totals in one model's parameters, by central differences."""
        steps, parts = _STEP * law.scales, []
        for some in chunks(len(steps), min(max((1 << 19) // self._weights.shape[1], 1), 32)):
            moves = np.eye(some.stop - some.start, len(steps), some.start) * steps
            moved = {**self.system.parameters, law: law.parameters + np.vstack([moves, -moves])}
            up, down = np.split(self._features(moved, self._weights), 2)
            parts.append((up - down) / (2 * steps[some, None]))
        return np.vstack(parts)

    def _features(self, parameters: Parameters, weights: Floats) -> Floats:
        parts = []
        for population in self.populations:
            values = {EXPECTED: self._expected(population, parameters)[:, None]}
            own = weights[:, population.group.rows]
            parts.append(self.summary.features(population.group, values, own)[:, 0])
        return np.hstack(parts)

    def _expected(self, population: Population, parameters: Parameters) -> Floats:
        """E(y) = Σ P(path) · E(y | path), for each replicate and each row of the group."""
        rows = population.group.rows
        expected = np.empty((max(map(len, parameters.values())), rows.stop - rows.start))
        for visit in Summed(self.system, population, parameters, self.plan).visits():
            terms = visit.paths.probability * visit.paths.values[EXPECTED]
            expected[:, _within(visit.rows, rows)] = terms.sum(axis=1)
        return expected


def exact_statistic(
    system: System, summary: Summary, populations: Sequence[Population]
) -> Exact | None:
    """The statistic by summation, if that is possible at a cost like that of simulation."""
    averaged = averaged_variables(system)
    infinite = infinite_sums(system, averaged)
    if infinite is None or not isinstance(summary, Rate):
        return None
    try:
        statistic = Exact(system, summary, populations, Summing(averaged, _ORDERS[0], _MOST_PATHS))
        if not infinite:
            return statistic
        for order in _ORDERS[1:]:
            # A sum is complete once twice as many values no longer change it.
            finer = Exact(system, summary, populations, Summing(averaged, order, 8 * _MOST_PATHS))
            change = np.abs(finer.value - statistic.value).max()
            if change <= _SUM_TOLERANCE * np.abs(finer.value).max():
                return statistic if statistic.covers_every_row() else None
            if finer.plan.most_paths > _MOST_PATHS:
                break
            statistic = finer
    except TooManyPaths:
        pass
    return None


class MonteCarlo(GFormula):
    """Features averaged over draws, with the same random numbers in every replicate."""

    def __init__(
        self,
        system: System,
        summary: Summary,
        populations: Sequence[Population],
        draws: int,
        seed: int,
    ) -> None:
        super().__init__(system, summary, populations)
        self.draws, self.seed = draws, seed
        self.largest_block = min(max(4 * CACHED_ENTRIES // self._weights.shape[1], 1), 16)
        each_draw = np.hstack(
            [
                np.vstack(
                    [part[0] for part in self._batches(each, system.parameters, self._weights)]
                )
                for each in populations
            ]
        )
        mean = each_draw.mean(axis=0)
        self.value = self._finish(mean[None])[0]
        noise = Linearized.from_root((each_draw - mean) / np.sqrt(draws * (draws - 1)))
        self.noise = noise.through(self._finish, mean)
        """The Monte Carlo uncertainty of `value`."""

    def influence(self) -> Iterator[Floats]:
        raise SvygapError("A simulated statistic needs replicates; use design.bootstrap().")

    def visits(self, population: Population) -> Iterator[Visit]:
        for batch in self._course(population, self.system.parameters, self._weights):
            yield from batch

    def _course(
        self, population: Population, parameters: Parameters, weights: Floats
    ) -> Iterator[Iterator[Visit]]:
        course = Simulated(self.system, population, parameters, weights, self.seed)
        return course.batches(self.draws, EXPECTED not in self.summary.variables)

    def _features(self, parameters: Parameters, weights: Floats) -> Floats:
        sums = [
            sum(part.sum(axis=1) for part in self._batches(population, parameters, weights))
            for population in self.populations
        ]
        return np.asarray(np.hstack(sums) / self.draws)

    def _batches(
        self, population: Population, parameters: Parameters, weights: Floats
    ) -> Iterator[Floats]:
        """The replicates × draws × features arrays of a few draws at a time."""
        rows = population.group.rows
        for batch in self._course(population, parameters, weights):
            values: dict[str, Numbers] = {}
            for visit in batch:
                shape = (len(weights), visit.paths.probability.shape[1], rows.stop - rows.start)
                for name in self.summary.variables:
                    if name not in values:
                        is_code = self.system.levels.get(name) is not None
                        values[name] = np.empty(shape, dtype=np.intp if is_code else float)
                    values[name][..., _within(visit.rows, rows)] = visit.paths.values[name]
            yield self.summary.features(population.group, values, weights[:, rows])


def _within(rows: slice, group: slice) -> slice:
    return slice(rows.start - group.start, rows.stop - group.start, rows.step)
