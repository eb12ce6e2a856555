"""Decompositions of means, proportions and categories against independent computations."""

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from validation.support import (
    COVARIATES,
    RACE,
    WOMEN,
    assert_reproduces,
    data_file,
    nhanes_1999_2004,
)


@pytest.fixture
def women():
    bands = "cut(bmi, [0, 25, 30], ['normal', 'overweight', 'obese'])"
    return nhanes_1999_2004().subset(WOMEN).assign(band=bands)


@pytest.mark.parametrize(
    ("name", "outcome", "family"),
    [
        ("mean_obese_taylor", "obese", "binomial"),
        ("mean_bmi_taylor", "bmi", "gaussian"),
        ("multinomial_taylor", "band", "multinomial"),
        ("ordinal_taylor", "band", "ordinal"),
    ],
)
def test_taylor(women, name, outcome, family):
    gap = sg.decompose_mean(f"{outcome} ~ {COVARIATES}", women, family=family, **RACE)
    assert_reproduces(gap, name)


def test_jackknife(women):
    gap = sg.decompose_mean(f"obese ~ {COVARIATES}", women.jackknife(), family="binomial", **RACE)
    assert_reproduces(gap, "mean_obese_jackknife")


def test_by_covariate(women):
    formula = "obese ~ age + poverty + education + insured + smoking"
    gap = sg.decompose_mean(formula, women, family="binomial", **RACE)
    assert_reproduces(gap.by_covariate(), "mean_obese_by_covariate")


def test_statas_oaxaca():
    data = pd.read_stata(data_file("other/oaxaca.dta"), convert_categoricals=False)
    gap = sg.decompose_mean("lnwage ~ educ + exper + tenure", data, group="female", reference=0)
    assert gap.tidy().set_index("term").estimate["explained"] == pytest.approx(-0.0908978, abs=5e-8)


def test_every_bootstrap_replicate_is_converged():
    """Each of the benchmark's 500 replicates against plain Newton steps taken to the end."""
    design = nhanes_1999_2004().subset("age >= 20").bootstrap(500, seed=1)
    formula = f"obese ~ sex + {COVARIATES}"
    gap = sg.decompose_mean(formula, design, family="binomial", compare="Black", **RACE)
    data = design.data.assign(position=design._internal.rows).dropna(
        subset=["obese", "poverty", "education", "insured", "smoking"]
    )
    data = data[(data.race == "White") & (data.weight > 0)]
    x = gap.model._coding.matrix(data)
    block = design._internal.variance.block(range(500), data.position.to_numpy())
    for weights, beta in zip(block, gap.model._estimate.uncertainty.samples, strict=True):
        p = 1 / (1 + np.exp(-x @ beta))
        step = np.linalg.solve(
            x.T * (weights * p * (1 - p)) @ x, x.T @ (weights * (data.obese - p))
        )
        assert np.abs(step).max() < 1e-8 * np.abs(beta).max()
        assert np.sqrt(np.mean((x @ step) ** 2)) < 1e-8
