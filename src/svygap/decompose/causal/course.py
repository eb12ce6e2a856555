"""The g-formula itself: taking subjects through the models, along paths of possible values.

Summation follows every path with its probability. Simulation follows one path for each draw.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from svygap.arrays import Floats, Numbers, chunks
from svygap.decompose.causal.laws import GeneralizedLaw
from svygap.decompose.causal.predictor import Values
from svygap.decompose.causal.system import FittedSystem, LawParameters, Step
from svygap.design.sample import Group

EXPECTED = " expected outcome"
"""The key of the outcome's conditional mean among the values of a path."""

AT_RISK = " at risk"
"""The key of the factor by which who survives changes a row's weight; see `survivors`."""

CACHED_ENTRIES = 1 << 16


class TooManyPaths(Exception):
    """Summation would cost more than simulation."""


@dataclass(frozen=True, eq=False)
class PseudoPopulation:
    """A group under its natural course or, if `equalised`, with the reference's mediators."""

    group: Group
    position: int
    """The group's place among all groups; the reference's is 0."""
    equalised: bool = False
    redrawn: bool = False
    """Whether the first of several waves comes from its models, and not from the data."""


def groups_of(populations: Iterable[PseudoPopulation]) -> tuple[Group, ...]:
    return tuple(dict.fromkeys(population.group for population in populations))


def both_courses(
    group: Group, populations: Iterable[PseudoPopulation], values: Iterable[Numbers]
) -> tuple[Numbers, Numbers]:
    """A comparison group's natural and counterfactual value, from one for each population.

    Redrawing a first wave loses its misfit and its ties to the variables that stay, even between
    identical groups. What that alone does to the natural course is taken out.
    """
    own = (value for each, value in zip(populations, values, strict=True) if each.group is group)
    natural, equalised, *redrawn = own
    return natural, natural + (equalised - redrawn[0]) if redrawn else equalised


@dataclass(frozen=True, eq=False)
class Paths:
    """Where some subjects may have got to."""

    values: Values
    probability: Floats


@dataclass(frozen=True, eq=False)
class Visit:
    """The paths of some rows of the sample at the end of their wave."""

    wave: int
    rows: slice
    paths: Paths


class Course(ABC):
    """A way to go through the steps of a system, for a block of parameters."""

    def __init__(
        self, system: FittedSystem, population: PseudoPopulation, parameters: LawParameters
    ) -> None:
        self._system, self._population, self._parameters = system, population, parameters
        self._subjects = system.panel.subjects_of(population.group)
        self._replicates = max(map(len, parameters.values()))
        self._lags = {
            lag: name
            for equation in system.equations
            for lag, name in equation.lags.items()
            if name in system.levels
        }

    @abstractmethod
    def _advance(self, step: Step, rows: slice, paths: Paths, given: Values) -> Paths:
        """The paths with the step's variable added, whose model sees the values `given`."""

    def _walk(self, subjects: slice, probability: Floats, draws_outcome: bool) -> Iterator[Visit]:
        system, panel, population = self._system, self._system.panel, self._population
        outcome, paths = system.outcome.name, Paths({}, probability)
        feeds_wave = any(outcome in e.formula.covariates for e in system.equations)
        for wave, steps in enumerate(system.steps):
            visited = panel.rows_of(subjects, wave)
            if wave > 0:
                lagged = {lag: paths.values[name] for lag, name in self._lags.items()}
                paths = self._carried(Paths(lagged, paths.probability))
            elif panel.time is not None:
                seen = {name: v[None, None, visited] for name, v in system.observed.items()}
                paths = Paths({**seen, EXPECTED: seen[outcome]}, probability)
                steps = steps if population.redrawn else ()
            feeds_later = outcome in self._lags.values() and wave + 1 < len(system.steps)
            for step in steps:
                law, rows = step.law, step.rows(subjects)
                is_outcome = law.equation.role == "outcome"
                if is_outcome and panel.has_person_years:
                    rows, paths = visited, _by_row(paths, panel.owner[visited] - subjects.start)
                # The intervention: mediators, and nothing else, see the reference group's label.
                as_reference = population.equalised and law.equation.role == "mediator"
                label = np.full((1, 1, 1), 0 if as_reference else population.position)
                given = {**paths.values, system.group: label}
                if is_outcome and (system.survivors is not None or not draws_outcome):
                    paths = _with(paths, EXPECTED, law.mean(self._parameters[law], rows, given))
                if not is_outcome or draws_outcome or feeds_wave or feeds_later:
                    paths = self._advance(step, rows, paths, given)
            yield Visit(wave, visited, paths)

    def _carried(self, paths: Paths) -> Paths:
        return paths


@dataclass(frozen=True)
class Summing:
    """How to sum: which variables their means can stand for, and how finely to cover the rest."""

    averaged: Collection[str]
    order: int
    most_paths: int


class Summed(Course):
    def __init__(
        self,
        system: FittedSystem,
        population: PseudoPopulation,
        parameters: LawParameters,
        plan: Summing,
    ) -> None:
        super().__init__(system, population, parameters)
        self._plan = plan
        normal = {equation.name for equation in system.equations if equation.family == "gaussian"}
        self._continuous = {
            lag for lag, name in self._lags.items() if name in normal or name in plan.averaged
        }

    def visits(self) -> Iterator[Visit]:
        """Every row of the group once, a few subjects at a time."""
        first, end = self._subjects.start, self._subjects.stop
        rows = self._population.group.rows
        rows_each = (rows.stop - rows.start) / (end - first) / len(self._system.steps)
        size = int(CACHED_ENTRIES / (self._replicates * self._plan.most_paths * rows_each))
        for part in chunks(end - first, max(size, 16)):
            yield from self._walk(
                slice(first + part.start, first + part.stop), np.ones((1, 1, 1)), False
            )

    def count_paths(self) -> int:
        """The most paths that a subject has at once; `TooManyPaths` if the plan allows fewer."""
        first = self._subjects.start
        visits = self._walk(slice(first, first + 1), np.ones((1, 1, 1)), False)
        return max(int(visit.paths.probability.shape[1]) for visit in visits)

    def _advance(self, step: Step, rows: slice, paths: Paths, given: Values) -> Paths:
        law, plan = step.law, self._plan
        parameters, name = self._parameters[law], law.equation.name
        if name in plan.averaged:
            return _with(paths, name, law.mean(parameters, rows, given))
        count = paths.probability.shape[1]
        size = len(self._system.levels[name] or ())
        if isinstance(law, GeneralizedLaw):
            size = law.support_size(plan.order)
        if count * size > plan.most_paths:
            raise TooManyPaths
        support, chances = law.support(parameters, rows, given, plan.order)

        def branched(array: Numbers) -> Numbers:
            shape = (len(array), support.shape[1], count, array.shape[3])
            return np.broadcast_to(array, shape).reshape(shape[0], -1, shape[3])

        values = {k: branched(v[:, None]) if v.shape[1] > 1 else v for k, v in paths.values.items()}
        probability = branched(paths.probability[:, None] * chances)
        return Paths({**values, name: branched(support)}, probability)

    def _carried(self, paths: Paths) -> Paths:
        """Merge paths that the next wave cannot tell apart, so that they do not multiply."""
        branching = {name: v for name, v in paths.values.items() if v.shape[1] > 1}
        if self._continuous & set(branching):
            return paths
        count = paths.probability.shape[1]
        states = np.array([np.zeros(count), *(v.ravel() for v in branching.values())])
        _, kept, state = np.unique(states, axis=1, return_index=True, return_inverse=True)
        values = {**paths.values, **{name: v[:, kept] for name, v in branching.items()}}
        return Paths(values, np.eye(len(kept))[:, state.ravel()] @ paths.probability)


class Simulated(Course):
    """A step's random numbers depend on the seed and the group alone.

    So they are common to the natural course, the counterfactual and every replicate.
    """

    def __init__(
        self,
        system: FittedSystem,
        population: PseudoPopulation,
        parameters: LawParameters,
        weights: Floats,
        seed: int,
    ) -> None:
        super().__init__(system, population, parameters)
        self._samplers = {
            law: law.sampler(parameters[law], law.extract.weights(weights)) for law in system.laws
        }
        steps = (step for wave in system.steps for step in wave)
        self._generators = {
            step: np.random.default_rng(
                np.random.SeedSequence(seed, spawn_key=(population.position, index))
            )
            for index, step in enumerate(steps)
        }

    def batches(self, draws: int, draws_outcome: bool) -> Iterator[Iterator[Visit]]:
        """The visits of the whole group, a few draws at a time."""
        rows = self._population.group.rows
        entries = self._replicates * (rows.stop - rows.start) // len(self._system.steps)
        for part in chunks(draws, max(1, CACHED_ENTRIES // entries)):
            probability = np.full((1, part.stop - part.start, 1), 1 / draws)
            yield self._walk(self._subjects, probability, draws_outcome)

    def _advance(self, step: Step, rows: slice, paths: Paths, given: Values) -> Paths:
        shape = (1, paths.probability.shape[1], len(range(rows.start, rows.stop, rows.step)))
        drawn = self._samplers[step.law](rows, given, self._generators[step], shape)
        return _with(paths, step.law.equation.name, drawn)


def _with(paths: Paths, name: str, values: Numbers) -> Paths:
    return Paths({**paths.values, name: values}, paths.probability)


def _by_row(paths: Paths, owner: Numbers) -> Paths:
    """Each subject's paths, repeated for every one of that subject's rows."""

    def repeated(array: Numbers) -> Numbers:
        return array.take(owner, axis=2) if array.shape[2] > 1 else array

    return Paths({k: repeated(v) for k, v in paths.values.items()}, repeated(paths.probability))
