"""The decomposition over time against R, the authors' package vcPB, and KernSmooth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import svygap as sg
from svygap.solvers.smoothing.plug_in import plug_in_bandwidth
from validation.support import RACE, assert_reproduces, data_file, r_output

ROLES = {**RACE, "time": "experience", "subject": "id"}
WAGES = {**ROLES, "compare": "Black", "times": [1, 5, 9], "bandwidth": 1.2}
PUBLISHED = {**WAGES, "smoother": "constant"}
SHORT = "log_wage ~ unemployment + highest_grade"
VCPB = {
    None: {
        "explained": [0.0154797571, 0.0242914559, 0.0171882572],
        "unexplained": [-0.0267481643, -0.0877330126, -0.1843639008],
    },
    "ged": {
        "explained_covariates": [0.0122116281, 0.0214394266, 0.0148640027],
        "explained_modifier": [0.0057194407, 0.0088285385, 0.0096865873],
        "unexplained": [-0.0288252731, -0.0912410282, -0.1585282484],
    },
}


@pytest.fixture(scope="module")
def wages():
    return sg.datasets.load("wages")


def test_wages(wages):
    result = sg.decompose_longitudinal(f"{SHORT} + ged", wages, **PUBLISHED)
    assert_reproduces(result, "longitudinal_wages", estimate=1e-7, std_error=1e-7)


def test_wages_with_the_linear_smoother(wages):
    result = sg.decompose_longitudinal(f"{SHORT} + ged", wages, **WAGES)
    assert_reproduces(result, "longitudinal_wages_linear", estimate=1e-7, std_error=1e-7)


def test_wages_from_the_original_file():
    data = pd.read_csv(data_file("other/wages.csv"))
    race = np.select([data["black"] == 1, data["hispanic"] == 1], ["Black", "Hispanic"], "White")
    formula, options = "ln_wages ~ unemploy_rate + high_grade + ged", PUBLISHED | {"time": "xp"}
    result = sg.decompose_longitudinal(formula, data.assign(race=race), **options)
    assert_reproduces(result, "longitudinal_wages", estimate=1e-7, std_error=1e-7)


@pytest.mark.parametrize("modifier", VCPB)
def test_the_authors_package(wages, modifier):
    options = {"time_constant": "highest_grade", "modifier": modifier}
    parts = sg.decompose_longitudinal(SHORT, wages, **PUBLISHED, **options).tidy()
    for term, expected in VCPB[modifier].items():
        np.testing.assert_allclose(parts["estimate"][parts["term"] == term], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("smoother", "stored"), [("constant", "longitudinal"), ("linear", "longitudinal_linear")]
)
def test_weights_a_modifier_and_the_jackknife(wages, smoother, stored):
    data = wages.assign(weight=1 + wages["id"] % 5, stratum=wages["id"] % 11, psu=wages["id"] % 3)
    result = sg.decompose_longitudinal(
        SHORT,
        sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu").jackknife(),
        **ROLES,
        times=[2, 7],
        bandwidth={"White": 1.5, "Black": 1, "Hispanic": 2},
        modifier="ged",
        time_constant="highest_grade",
        smoother=smoother,
    )
    expected = r_output(stored).astype({"time": float})
    found = expected[["group", "time", "term"]].merge(result.tidy(), how="left")
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-8)


def test_the_published_bandwidth(wages):
    chosen = sg.decompose_longitudinal(
        SHORT, wages, **ROLES, times=5, smoother="constant"
    ).bandwidths
    dpill = r_output("longitudinal_bandwidths").set_index("case")["dpill"]
    np.testing.assert_allclose(chosen["bandwidth"], 1.5 * dpill[chosen["group"]], rtol=0.005)


@pytest.mark.parametrize("shape", ["growth", "wave", "skewed"])
def test_the_plug_in_on_other_shapes(shape):
    cases = r_output("longitudinal_bandwidths").query("case == @shape")
    assert len(cases) == 3
    for n, dpill in zip(cases["n"], cases["dpill"], strict=True):
        index = np.arange(1.0, n + 1)
        time = 12 + 28 * (index * np.sqrt(2) % 1) ** (2 if shape == "skewed" else 1)
        noise = special.ndtri(index**2 * np.sqrt(3) % 1 * 0.998 + 0.001)
        y = {
            "growth": time**3 / 20 + 5 * time * noise,
            "wave": np.sin(time / 3) + noise,
            "skewed": time + noise,
        }
        assert plug_in_bandwidth(time, y[shape]) == pytest.approx(dpill, rel=1e-3)
