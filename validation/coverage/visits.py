"""Repeated measures of the sampled people, each with its true answers."""

import numpy as np
import pandas as pd
from scipy import special

TIMES = (0.3, 0.5, 0.7)
WAVES = (1, 2, 3)


def _slope(time):
    return 0.5 + time


def _gap(time):
    return 0.2 + 0.6 * time**2


def _covariate(population, x, is_minority, time):
    return x + population.trend * time * (1 + 0.25 * is_minority)


def with_visits(people, population, rng):
    """Three visits for each person, at times between 0 and 1."""
    visits = people.loc[people.index.repeat(3)].rename_axis("person").reset_index()
    time, noise = rng.random(len(visits)), rng.normal(0, 0.5, len(visits))
    is_minority = visits.group != "A"
    if population.has_unlike_visits:
        time = rng.beta(2.5 - is_minority, 1.5 + is_minority)
    if population.is_rounded:
        time = np.round(time, 1)
    if population.has_dropout:
        # Everyone comes at the start. Those with a high covariate leave sooner.
        time[::3] /= 10
        leaves = 0.1 + rng.exponential(np.exp(-0.7 * people.x))
        time[time > np.repeat(leaves, 3)] = np.nan
    x = _covariate(population, visits.x, is_minority, time)
    own = visits.z + noise
    if population.skew > 0.25 or population.spread > 0.3:
        own = (1 + population.spread * visits.poor) * (
            population.error(visits.z) - _mean(population)
        )
        own += noise
    trend = 2 * np.sin(2 * time) + _slope(time) * x + _gap(time) * (visits.group == "B")
    return visits.assign(time=time, x=x, length=trend + own).dropna(subset="time")


def _mean(population):
    """That of a lognormal error."""
    return np.expm1(population.skew**2 / 2) / population.skew


def trajectories(reference, own, population):
    """Each is less the reference group's mean, which no part depends on."""
    is_b = own.group.iloc[0] == "B"

    def triple(time):
        x = _covariate(population, own.x.mean(), True, time)
        explained = _slope(time) * (x - _covariate(population, reference.x.mean(), False, time))
        return 0, explained + is_b * _gap(time), explained

    return {time: triple(time) for time in TIMES}


def _next_wave(mediator, outcome, x, is_minority, is_b, draws=(0, 0)):
    mediator = 0.5 * mediator + 0.3 * x + 0.5 * is_minority + draws[0]
    return mediator, 0.5 * outcome + mediator + 0.4 * is_b + draws[1]


def with_waves(people, population, rng):
    """A mediator and an outcome in three waves. Dropout is likelier after a high outcome."""
    groups = people.x, people.group != "A", people.group == "B"
    mediator, outcome, stays, waves = 0, 0, np.ones(len(people), dtype=bool), []
    for wave in WAVES:
        draws = (
            rng.normal(size=len(people)),
            people.z if wave == 1 else rng.normal(size=len(people)),
        )
        mediator, outcome = _next_wave(mediator, outcome, *groups, draws)
        waves.append(people.assign(wave=wave, stress=mediator, pressure=outcome)[stays])
        if population.has_dropout:
            stays &= rng.random(len(people)) > special.expit(0.6 * outcome - 1.8)
    return pd.concat(waves).rename_axis("person").reset_index()


def courses(reference, own, population):
    """The means follow the same linear steps as the people."""
    is_b, states, found = own.group.iloc[0] == "B", [(0, 0)] * 3, {}
    kinds = [(reference.x.mean(), 0, 0), (own.x.mean(), 1, is_b), (own.x.mean(), 0, is_b)]
    for wave in WAVES:
        states = [_next_wave(*state, *kind) for state, kind in zip(states, kinds, strict=True)]
        base, natural, equalised = (outcome for _, outcome in states)
        found[wave] = base, natural, base + natural - equalised
    return found
