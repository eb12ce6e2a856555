"""A seeded finite population, and samples drawn from it as NHANES draws them.

Every outcome is a function of a person's covariates, their group and one latent normal `z`, part
of which their PSU shares. So each person also has the outcome they would have had under the
reference group's model, in a column ending in `_0`, and the true answers need no fitting.

Group "A" is the reference. "B" differs in its covariates and in its model, and "C" in its
covariates alone, so nothing of its gap is unexplained.
"""

import functools

import numpy as np
import pandas as pd
from scipy import special

import svygap as sg

PSUS_PER_STRATUM = 100
PEOPLE_PER_PSU = 200
SAMPLE_SIZE = 1500
CORRELATION = 0.03
"""Of latent outcomes, and of covariates, within a PSU."""
OVERSAMPLING = 2.5


@functools.cache
def population(strata):
    rng = np.random.default_rng(strata)
    psus = strata * PSUS_PER_STRATUM
    psu = np.repeat(np.arange(psus), PEOPLE_PER_PSU)
    size = len(psu)

    def clustered():
        shared = rng.normal(size=psus)[psu]
        return np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * rng.normal(size=size)

    # The minorities are 15% each, and live unevenly across PSUs.
    limits = rng.dirichlet([7, 1.5, 1.5], psus).cumsum(axis=1)[psu]
    code = (rng.random(size)[:, None] > limits[:, :2]).sum(axis=1)
    minority, is_b = (code > 0) * 1.0, (code == 1) * 1.0
    x = np.clip(clustered(), -2.5, 2.5) + 0.5 * minority
    poor = (rng.random(size) < 0.25 + 0.2 * minority) * 1.0

    def balanced():
        """Normal scores within cells, so that by chance alone no group's latent values differ."""
        cells = pd.Series(clustered()).groupby([code, poor, np.round(2 * x)])
        return special.ndtri((cells.rank() - 0.5) / cells.transform("size")).to_numpy()

    z = balanced()
    u, index = special.ndtr(z), 0.5 * x + 0.5 * poor
    people = {"psu": psu, "group": np.array(["A", "B", "C"])[code], "x": x, "poor": poor, "z": z}

    logistic = special.logit(u)
    censored_at = rng.uniform(4, 14, size)
    smoking_draw = special.logit(special.ndtr(balanced()))
    for suffix, own in (("", is_b), ("_0", 0.0)):
        odds = np.exp([0 * index, 0.5 * index + 0.3 * own, index + 0.5 * own - 0.5])
        survival = np.sqrt(-np.log(u) / (0.006 * np.exp(index + 0.4 * own)))
        outcomes = {
            # Skewed, with a spread that depends on a covariate.
            "y": 2 * index + (1 + 0.3 * poor) * 4 * np.expm1(z / 4) + 0.6 * own,
            "binary": (index + 0.6 * own - 1 + logistic > 0) * 1,
            "choice": (u > (odds / odds.sum(axis=0)).cumsum(axis=0)[:2]).sum(axis=0),
            "grade": np.digitize(index + 0.6 * own + logistic, [-0.3, 1.2]),
            "survival": survival,
            "years": np.minimum(survival, censored_at),
            "died": (survival <= censored_at) * 1,
        }
        people |= {name + suffix: values for name, values in outcomes.items()}
    people["hazard_0"] = 0.006 * np.exp(index) * people["years"] ** 2
    for suffix, own in (("", minority), ("_0", 0.0)):
        smoker = (0.3 * x + 1.2 * own - 1 + smoking_draw > 0) * 1
        people["smoker" + suffix] = smoker
        people["ill" + suffix] = (0.4 * x + 1.2 * smoker + 0.4 * is_b - 1.5 + logistic > 0) * 1
    return pd.DataFrame(people)


@functools.cache
def _selection(strata):
    """Each person's measure of size. Minorities are oversampled, and so is a high outcome."""
    people = population(strata)
    sizes = np.where(people.group == "A", 1.0, OVERSAMPLING) * np.exp(0.25 * people.z)
    return sizes.to_numpy().reshape(strata, PSUS_PER_STRATUM, PEOPLE_PER_PSU)


def sample(strata, rng):
    """Two PSUs from each stratum, with replacement and by size, and then people within them."""
    sizes, parts = _selection(strata), []
    for stratum, in_stratum in enumerate(sizes):
        chance = in_stratum.sum(axis=1) / in_stratum.sum()
        for draw, psu in enumerate(rng.choice(PSUS_PER_STRATUM, 2, p=chance)):
            within = np.minimum(
                in_stratum[psu] / in_stratum[psu].sum() * SAMPLE_SIZE / (2 * strata), 1
            )
            chosen = np.flatnonzero(rng.random(PEOPLE_PER_PSU) < within)
            rows = (stratum * PSUS_PER_STRATUM + psu) * PEOPLE_PER_PSU + chosen
            weight = 1 / (2 * chance[psu] * within[chosen])
            parts.append(np.broadcast_arrays(rows, stratum, draw, weight))
    rows, stratum, psu, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    data = population(strata).iloc[rows].reset_index(drop=True)
    return data.assign(stratum=stratum, psu=psu, weight=weight)


def slope(time):
    """The coefficient of x in the repeated measure, like `gap` a function of time in (0, 1)."""
    return 0.5 + time


def gap(time):
    return 0.2 + 0.6 * time**2


def with_visits(people, rng):
    """Three visits for each person, at uniform times."""
    visits = people.loc[people.index.repeat(3)].rename_axis("person").reset_index()
    time, noise = rng.random(len(visits)), rng.normal(0, 0.5, len(visits))
    trend = 2 * np.sin(2 * time) + slope(time) * visits.x + gap(time) * (visits.group == "B")
    return visits.assign(time=time, size=trend + visits.z + noise)


def design_of(data):
    return sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
