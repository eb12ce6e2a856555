"""Synthetic data for the causal decomposition: mediators, person-years and waves."""

import numpy as np
import pandas as pd
from scipy.special import expit

import svygap as sg
from tests.support import survey_data


def mediated(seed=0):
    """`survey_data`, with an outcome that depends on its other outcomes, as on mediators."""
    data = survey_data(seed, strata=10, rows_per_psu=24)
    rng = np.random.default_rng(seed + 100)
    eta = 0.3 * data["y"] + 0.5 * data["binary"] + 0.2 * data["count"] + 0.3 * data["grade"] - 1.5
    return data.assign(
        score=eta + rng.normal(size=len(data)),
        event=(rng.random(len(data)) < expit(eta)).astype(int),
    )


def followed(seed=0):
    """The same people for up to four years each."""
    people = mediated(seed)
    rng = np.random.default_rng(seed + 200)
    rate = np.exp(-2.5 + 0.02 * (people["age"] - 50) + 0.7 * people["binary"])
    life = rng.exponential(1 / rate)
    people = people.assign(years=np.minimum(life, 4), died=life < 4)
    return sg.person_years(people, duration="years", event="died", age="age")


def history(rng, exposed, like, waves, binary):
    """Confounder, mediator and outcome in each wave. The mediator sees the group `like`."""
    n = len(exposed)

    def drawn(eta):
        return (rng.logistic(size=n) < eta).astype(float) if binary else eta + rng.normal(size=n)

    stress = mediator = outcome = np.zeros(n)
    for _ in range(waves):
        stress = drawn(0.3 * exposed + 0.4 * stress + 0.5 * mediator)
        mediator = drawn(-0.5 + 0.9 * like + 0.6 * mediator + 0.3 * outcome)
        outcome = drawn(-1 + 0.2 * exposed + 0.8 * mediator + 0.4 * stress + 0.3 * outcome)
        yield {"stress": stress, "m": mediator, "y": outcome}


def panel(seed=0, subjects=315, waves=3, binary=False):
    rng = np.random.default_rng(seed)
    cluster = np.arange(subjects) % 20
    people = pd.DataFrame(
        {
            "id": np.arange(subjects),
            "stratum": cluster // 2,
            "psu": cluster % 2 + 1,
            "weight": rng.uniform(1, 3, subjects),
            "group": rng.choice(["a", "b"], subjects),
        }
    )
    exposed = (people["group"] == "b").to_numpy(float)
    each = enumerate(history(rng, exposed, exposed, waves, binary), start=1)
    return pd.concat([people.assign(wave=t, **values) for t, values in each], ignore_index=True)


def with_dropout(data, seed=0):
    """A high outcome makes people leave for good, and a few miss single visits or cells."""
    rng = np.random.default_rng(seed + 300)
    before = data.groupby("id")["y"].shift()
    leaves = rng.random(len(data)) < expit(-2.5 + 1.5 * before)
    stays = ~leaves.groupby(data["id"]).cummax() & (rng.random(len(data)) > 0.04)
    return data.assign(m=data["m"].mask(rng.random(len(data)) < 0.02))[stays]


def cohort(subjects=4000):
    """Lives from age 50 at the quantiles of their distribution, so without sampling error.

    Smoking multiplies the hazard by 2.8. In "a" 20% smoke, and in "b" 60%.
    """
    parts = []
    for group, smokers in (("a", 0.2), ("b", 0.6)):
        for smoker, share in enumerate((1 - smokers, smokers)):
            count = round(share * subjects / 2)
            hazard = -np.log((np.arange(count) + 0.5) / count) / 2.8**smoker
            years = np.log1p(hazard * 0.09 / 0.004) / 0.09
            parts.append(pd.DataFrame({"group": group, "smoker": smoker, "years": years}))
    return pd.concat(parts, ignore_index=True).assign(age=50, died=1)


def cohort_survival(years, smokers):
    never = np.exp(-0.004 / 0.09 * np.expm1(0.09 * years))
    return (1 - smokers) * never + smokers * never**2.8


def over_waves(design, binary=False, **options):
    """The decomposition with the models that made `panel`."""
    family = "binomial" if binary else "gaussian"
    arguments = {
        "group": "group",
        "reference": "a",
        "mediators": sg.Model("m ~ group + lag(m) + lag(y)", family),
        "confounders": sg.Model("stress ~ group + lag(stress) + lag(m)", family),
        "family": family,
        "subject": "id",
        "time": "wave",
    }
    formula = options.pop("formula", "y ~ group + m + stress + lag(y)")
    return sg.decompose_causal(formula, design, **arguments | options)
