"""Simulated fetal weights in grams, whose decomposition is known at every week."""

import numpy as np
import pandas as pd

import svygap as sg

HEIGHT = {"a": 1.0, "b": -2.0, "c": 0.0}
"""The mean of the mother's height, less 165 cm. It rises by 2 for each unit of the modifier."""
GAIN = {"a": 0.40, "b": 0.34, "c": 0.38}
"""Her weekly gain in weight, in kg."""
MODIFIER = {"a": 0.3, "b": 0.6, "c": 0.4}
"""The mean of the modifier, which is 0 or 1, or else normal with standard deviation 0.5."""


def decompose(design, formula="grams ~ height + gain", **options):
    roles = {"group": "group", "reference": "a", "time": "week", "subject": "mother"}
    return sg.decompose_longitudinal(formula, design, **roles | options)


def fetal_weight(group, week, height, gain, modifier):
    size = 3400 * (week / 40) ** 3
    own = np.where(group == "b", -0.04 - 0.001 * gain, 0.0)
    return size * (1 + 0.006 * height + 0.01 * gain * (1 - 0.2 * modifier) - 0.05 * modifier + own)


def growth_data(seed=0, mothers=150, visits=5, groups="abc", continuous=False, trending=False):
    """`mothers` in each group, seen at irregular weeks, with a design of 12 strata and 24 PSUs.

    The covariate `gain` varies between visits, and if it is `trending` it rises with the weeks.
    """
    rng = np.random.default_rng(seed)
    group = np.repeat(list(groups), mothers)
    count, centre = len(group), pd.Series(group).map(MODIFIER).to_numpy()
    modifier = rng.normal(centre, 0.5) if continuous else (rng.random(count) < centre) * 1
    people = pd.DataFrame(
        {
            "mother": np.arange(count),
            "group": group,
            "stratum": rng.integers(12, size=count),
            "psu": rng.integers(1, 3, size=count),
            "weight": rng.uniform(500, 1500, count),
            "modifier": modifier,
            "height": rng.normal(pd.Series(group).map(HEIGHT) + 2 * (modifier - centre), 6),
            "level": rng.choice(["high", "low", "mid"], count),
            "rate": rng.normal(pd.Series(group).map(GAIN), 0.08),
            "own": rng.normal(0, 0.06, count),
        }
    )
    data = people.loc[people.index.repeat(rng.integers(visits - 1, visits + 2, count))]
    data = data.reset_index(drop=True).assign(week=rng.uniform(16, 41, len(data)))
    data["gain"] = data["rate"] * (data["week"] if trending else 30) + rng.normal(size=len(data))
    mean = fetal_weight(*(data[name] for name in ("group", "week", "height", "gain", "modifier")))
    noise = data["own"] + rng.normal(0, 0.04, len(data))
    data["grams"] = mean + 3400 * (data["week"] / 40) ** 3 * noise
    return data.drop(columns=["rate", "own"])


def true_parts(week, group="b", trending=False):
    """Every term of the gap between `group` and "a"."""

    def mean(averaged, composed, fitted):
        # The outcome is linear in the modifier once the covariates are at their means given it.
        modifier = MODIFIER[averaged]
        height = HEIGHT[composed] + 2 * (modifier - MODIFIER[composed])
        gain = GAIN[composed] * (week if trending else 30)
        return float(fetal_weight(fitted, week, height, gain, modifier))

    reference, between = mean("a", "a", "a"), mean(group, "a", "a")
    expected, observed = mean(group, group, "a"), mean(group, group, group)
    return {
        "total": observed - reference,
        "explained": expected - reference,
        "unexplained": observed - expected,
        "explained_covariates": expected - between,
        "explained_modifier": between - reference,
    }
