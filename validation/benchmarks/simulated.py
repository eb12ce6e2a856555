"""Made-up files of the shape of the largest federal surveys. `workloads/_common.R` has R's."""

import numpy as np
import pandas as pd

import svygap as sg

BRFSS_ROWS = 440_000
BRFSS_TERMS = "age + poverty + female + insured + smokes + race"


def brfss_table(rows=BRFSS_ROWS):
    """Each row is its own PSU, in 2,200 strata and 3,000 counties that are nested in 53 states."""
    rng = np.random.default_rng(0)
    stratum = rng.integers(2200, size=rows)
    state = stratum % 53
    race = rng.choice(4, rows, p=[0.7, 0.12, 0.12, 0.06])
    age, poverty = rng.integers(18, 85, rows), rng.uniform(0, 5, rows)
    female, insured, smokes = (rng.random((3, rows)) < [[0.5], [0.85], [0.2]]) * 1
    risk = 0.01 * age - 0.1 * poverty + 0.3 * smokes + 0.2 * (race == 1) + state / 100
    return pd.DataFrame(
        {
            "stratum": stratum,
            "weight": rng.lognormal(5, 1, rows),
            "state": state,
            "county": state + 53 * rng.integers((3000 - state + 52) // 53),
            "race": pd.Categorical.from_codes(race, ["White", "Black", "Hispanic", "Other"]),
            "age": age,
            "poverty": poverty,
            "female": female,
            "insured": insured,
            "smokes": smokes,
            "obese": (rng.logistic(size=rows) < risk - 1.3) * 1,
            "bmi": 26 + 3 * risk + rng.gamma(4, 2, rows) - 8,
        }
    )


def brfss(rows=BRFSS_ROWS):
    return sg.SurveyDesign(brfss_table(rows), weights="weight", strata="stratum")
