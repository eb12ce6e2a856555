"""Regression and its decomposition on files of the size of the BRFSS and the ACS."""

from functools import partial

import numpy as np
import pandas as pd

import svygap as sg
from validation.benchmarks.harness import Python, R, Workload
from validation.benchmarks.simulated import BRFSS_ROWS, BRFSS_TERMS, brfss, brfss_table

ACS_ROWS = 3_200_000
ACS_TERMS = "age + I(age**2) + poverty + female + insured + smokes + C(education)"


def states(rows=BRFSS_ROWS):
    return partial(sg.glm, f"obese ~ {BRFSS_TERMS} + C(state)", brfss(rows), family="binomial")


def svy_states():
    import polars as pl
    import svy

    numbers = ["age", "poverty", "female", "insured", "smokes"]
    data = pl.from_pandas(brfss_table().astype({"race": str}))
    sample = svy.Sample(data, svy.Design(stratum="stratum", wgt="weight"))
    x = [*numbers, svy.Cat("race"), svy.Cat("state")]
    return partial(sample.glm.fit, "obese", x=x, family="binomial")


def acs_table(rows=ACS_ROWS):
    """Whole-number weights, and 80 successive-difference replicates of which a few are negative."""
    rng = np.random.default_rng(1)
    data = brfss_table(rows).drop(columns=["stratum", "state", "county", "bmi"])
    weight = np.ceil(rng.lognormal(4.4, 0.7, rows))
    columns = {"education": rng.integers(6, size=rows), "weight": weight.astype(int)}
    factors = 1 + np.array([-1, 0, 0, 1]) / np.sqrt(2)
    for replicate in range(1, 81):
        own = factors[rng.integers(4, size=rows)]
        own[rng.integers(rows, size=rows // 10_000)] = -0.1
        columns[f"weight{replicate}"] = np.rint(weight * own).astype(int)
    return pd.DataFrame({**data, **columns}, copy=False)


def acs_design(data):
    return sg.ReplicateDesign(data, weights="weight", replicates=r"weight\d+", method="sdr")


def acs_decomposition():
    design, formula = acs_design(acs_table()), f"obese ~ {ACS_TERMS}"
    return partial(
        sg.decompose_mean, formula, design, group="race", reference="White", family="binomial"
    )


WORKLOADS = [
    Workload(
        "states",
        "logistic regression with 61 columns, 52 of them states, on 440,000 rows; Taylor",
        (
            Python("svygap", states, runs=3, warm_up=False),
            R("R survey's svyglm", "states.R"),
            Python("svy", svy_states, "svy", runs=1, warm_up=False),
        ),
    ),
    Workload(
        "states-growth",
        "the same regression on ten times the rows; the model matrix of 440,000 takes 205 MB",
        (
            Python("440,000 rows", states, runs=3, warm_up=False),
            Python("4,400,000 rows", partial(states, 10 * BRFSS_ROWS), runs=1, warm_up=False),
        ),
    ),
    Workload(
        "acs",
        "logistic decomposition of 3,200,000 rows in 4 groups, 12 columns, 80 supplied replicates",
        (
            Python("svygap", acs_decomposition, runs=1, warm_up=False),
            Python("building the design", lambda: partial(acs_design, acs_table()), runs=3),
        ),
    ),
]
