"""The summaries of the pseudo-populations, as a function of the weights."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from svygap.arrays import Floats, Integers, Numbers, chunks
from svygap.decompose.causal.course import (
    AT_RISK,
    CACHED_ENTRIES,
    EXPECTED,
    PseudoPopulation,
    Simulated,
    Summed,
    Summing,
    TooManyPaths,
    Visit,
    both_courses,
    groups_of,
)
from svygap.decompose.causal.laws import Law
from svygap.decompose.causal.predictor import Values
from svygap.decompose.causal.result import INPUTS
from svygap.decompose.causal.summaries import Rate, Summary
from svygap.decompose.causal.summation import averaged_variables, infinite_sums
from svygap.decompose.causal.survivors import Survivors
from svygap.decompose.causal.system import FittedSystem, LawParameters
from svygap.design.sample import Group
from svygap.inference.derivatives import along
from svygap.inference.estimate import label_grid
from svygap.inference.uncertainty import Linearized

_MOST_PATHS = 300
_FIRST_ORDER = 4
_TOLERANCES = {8: 1e-9, 16: 1e-9, 32: 1e-7, 64: 1e-5, 128: 1e-4}
"""How little the result may move on going to each order. The dearer a sum, the less is asked of
it, since the alternative is a simulation whose error is larger still."""
_STEP = 2e-5


class GFormula(ABC):
    """For each comparison group and key: the reference, natural and counterfactual summaries.

    `populations` are the reference group, and then each comparison group's, in the order that
    `both_courses` takes.
    """

    value: Floats

    def __init__(
        self, system: FittedSystem, summary: Summary, populations: Sequence[PseudoPopulation]
    ) -> None:
        self.system, self.summary, self.populations = system, summary, populations
        self._weights = system.panel.source.weights[None]
        self._compared = groups_of(populations)[1:]
        self.labels = label_grid(
            group=[g.label for g in self._compared], **summary.keys, term=INPUTS
        )

    def places(self, term: str) -> Integers:
        """Where a term's values are, with a row for each comparison group."""
        return np.flatnonzero(self.labels["term"] == term).reshape(len(self._compared), -1)

    @property
    def natural(self) -> Integers:
        """The places of every group's natural course, from the reference group's on."""
        return np.append(self.places("reference")[0], self.places("natural"))

    def replicate(self, weights: Floats) -> Floats:
        parameters, failed = self.system.refit(weights)
        values = self._finish(self._features(parameters, weights))
        return np.where(failed[:, None], np.nan, values)

    @abstractmethod
    def influence(self) -> Iterator[Floats]: ...

    @abstractmethod
    def visits(self, population: PseudoPopulation) -> Iterator[Visit]:
        """The paths of the full-sample estimate, whose probabilities sum to 1 in each row."""

    @abstractmethod
    def _features(self, parameters: LawParameters, weights: Floats) -> Floats:
        """The features of all populations side by side, in a row for each replicate."""

    def _finish(self, features: Numbers) -> Numbers:
        parts = np.split(features, len(self.populations), axis=1)
        values = [self.summary.finish(part, parts[0]) for part in parts]
        triples = [
            np.stack([values[0], *both_courses(group, self.populations, values)], axis=2)
            for group in self._compared
        ]
        return np.stack(triples, axis=1).reshape(len(features), -1)


class Exact(GFormula):
    """Expected outcomes, summed over the values of every modelled variable."""

    summary: Rate

    def __init__(
        self,
        system: FittedSystem,
        summary: Rate,
        populations: Sequence[PseudoPopulation],
        plan: Summing,
    ) -> None:
        super().__init__(system, summary, populations)
        courses = (Summed(system, each, system.parameters, plan) for each in populations)
        self.plan = replace(plan, most_paths=max(course.count_paths() for course in courses))
        self._totals = self._features(system.parameters, self._weights)
        self.value = self._finish(self._totals)[0]

    def visits(self, population: PseudoPopulation) -> Iterator[Visit]:
        return Summed(self.system, population, self.system.parameters, self.plan).visits()

    def covers_every_row(self) -> bool:
        """False if some row's count lies far beyond those that are summed over."""
        visits = (visit for population in self.populations for visit in self.visits(population))
        return all(visit.paths.probability.sum(axis=1).min() > 0.999 for visit in visits)

    def influence(self) -> Iterator[Floats]:
        # A weight acts on the totals directly, and through the parameters of each model.
        slopes = along(self._finish, self._totals[0], np.eye(self._totals.shape[1]))
        influence = np.zeros((len(self.system.panel.owner), len(self.value)))
        by_population = np.split(slopes, len(self.populations))
        each = zip(self._values(self.system.parameters), by_population, strict=True)
        for (group, values), own in each:
            amounts, cells = self.summary.amounts(group, values), self.summary.cells[group]
            for amount, slope in zip(amounts, np.split(own, 2), strict=True):
                influence[group.rows] += amount[0].T * (cells.T @ slope)
        influence = self.system.panel.population.spread(influence)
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

    def _features(self, parameters: LawParameters, weights: Floats) -> Floats:
        weights = self.system.panel.population.weights(weights)
        parts = [
            self.summary.features(group, values, weights[:, group.rows])[:, 0]
            for group, values in self._values(parameters)
        ]
        return np.hstack(parts)

    def _values(self, parameters: LawParameters) -> Iterator[tuple[Group, Values]]:
        """The expected outcome in each row of each population, as one path for each replicate."""
        survivors = self.system.survivors
        for population in self.populations:
            if survivors is None:
                yield population.group, {EXPECTED: self._expected(population, parameters)}
                continue
            alive, events = self._surviving(population, parameters, survivors)
            if not population.equalised:
                natural = alive
            at_risk = survivors.relative(alive, natural)
            expected = survivors.relative(events, natural) / at_risk
            yield population.group, {EXPECTED: expected, AT_RISK: at_risk}

    def _expected(self, population: PseudoPopulation, parameters: LawParameters) -> Floats:
        """E(y) = Σ P(path) · E(y | path), for each replicate and each row of the group."""
        rows = population.group.rows
        expected = np.empty((max(map(len, parameters.values())), 1, rows.stop - rows.start))
        for visit in Summed(self.system, population, parameters, self.plan).visits():
            terms = visit.paths.probability * visit.paths.values[EXPECTED]
            expected[:, 0, _within(visit.rows, rows)] = terms.sum(axis=1)
        return expected

    def _surviving(
        self, population: PseudoPopulation, parameters: LawParameters, survivors: Survivors
    ) -> tuple[Floats, Floats]:
        """Σ P(path) · S(t | path) at each moment of each row, and the same times E(y | path)."""
        alive, events = [], []
        for visit in Summed(self.system, population, parameters, self.plan).visits():
            expected = visit.paths.values[EXPECTED]
            terms = visit.paths.probability * survivors.alive(expected, visit.rows)
            alive.append(terms.sum(axis=2, keepdims=True))
            terms *= expected
            events.append(terms.sum(axis=2, keepdims=True))
        return np.concatenate(alive, axis=3), np.concatenate(events, axis=3)


def exact_statistic(
    system: FittedSystem, summary: Summary, populations: Sequence[PseudoPopulation]
) -> Exact | None:
    """The statistic by summation, if that is possible at a cost like that of simulation."""
    averaged = averaged_variables(system)
    infinite = infinite_sums(system, averaged)
    if infinite is None or not isinstance(summary, Rate):
        return None
    try:
        statistic = Exact(
            system, summary, populations, Summing(averaged, _FIRST_ORDER, _MOST_PATHS)
        )
        if not infinite:
            return statistic
        for order, tolerance in _TOLERANCES.items():
            # A sum is complete once twice as many values no longer change it.
            finer = Exact(system, summary, populations, Summing(averaged, order, 8 * _MOST_PATHS))
            change = np.abs(finer.value - statistic.value).max()
            if change <= tolerance * np.abs(finer.value).max():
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
        system: FittedSystem,
        summary: Summary,
        populations: Sequence[PseudoPopulation],
        draws: int,
        seed: int,
    ) -> None:
        super().__init__(system, summary, populations)
        self.draws, self.seed = draws, seed
        self.largest_block = min(max(4 * CACHED_ENTRIES // self._weights.shape[1], 1), 16)
        batches = self._batches(system.parameters, self._weights)
        each_draw = np.hstack([np.vstack([part[0] for part in own]) for own in batches])
        mean = each_draw.mean(axis=0)
        self.value = self._finish(mean[None])[0]
        noise = Linearized.from_blocks([(each_draw - mean) / np.sqrt(draws * (draws - 1))])
        self.noise = noise.through(self._finish, mean)
        """The Monte Carlo uncertainty of `value`."""

    def influence(self) -> Iterator[Floats]:
        raise NotImplementedError("A simulated statistic is always given replicates.")

    def visits(self, population: PseudoPopulation) -> Iterator[Visit]:
        for batch in self._course(population, self.system.parameters, self._weights):
            yield from batch

    def _course(
        self, population: PseudoPopulation, parameters: LawParameters, weights: Floats
    ) -> Iterator[Iterator[Visit]]:
        course = Simulated(self.system, population, parameters, weights, self.seed)
        return course.batches(self.draws, EXPECTED not in self.summary.variables)

    def _features(self, parameters: LawParameters, weights: Floats) -> Floats:
        batches = self._batches(parameters, weights)
        sums = [sum(part.sum(axis=1) for part in own) for own in batches]
        return np.asarray(np.hstack(sums) / self.draws)

    def _batches(self, parameters: LawParameters, weights: Floats) -> Iterator[Iterator[Floats]]:
        """For each population, the replicates × draws × features arrays of a few draws at once."""
        natural = None
        for population in self.populations:
            if self.system.survivors is not None and not population.equalised:
                visits = (v for part in self._course(population, parameters, weights) for v in part)
                alive = self.system.survivors.alive
                chances = (alive(v.paths.values[EXPECTED], v.rows) for v in visits)
                natural = sum(each.sum(axis=2, keepdims=True) for each in chances) / self.draws
            yield self._drawn_features(population, parameters, weights, natural)

    def _drawn_features(
        self,
        population: PseudoPopulation,
        parameters: LawParameters,
        weights: Floats,
        natural: Any,
    ) -> Iterator[Floats]:
        """`natural` is the group's S(t) in each row, if the outcome ends follow-up."""
        rows, survivors = population.group.rows, self.system.survivors
        own = self.system.panel.population.weights(weights)[:, rows]
        for batch in self._course(population, parameters, weights):
            values: dict[str, Numbers] = {}
            for visit in batch:
                shape = (len(weights), visit.paths.probability.shape[1], rows.stop - rows.start)
                for name in self.summary.variables:
                    if name not in values:
                        is_code = self.system.levels.get(name) is not None
                        values[name] = np.empty(shape, dtype=np.intp if is_code else float)
                    values[name][..., _within(visit.rows, rows)] = visit.paths.values[name]
                if survivors is not None:
                    alive = survivors.alive(visit.paths.values[EXPECTED], visit.rows)
                    values[AT_RISK] = np.broadcast_to(survivors.relative(alive, natural), shape)
            yield self.summary.features(population.group, values, own)


def _within(rows: slice, group: slice) -> slice:
    return slice(rows.start - group.start, rows.stop - group.start, rows.step)
