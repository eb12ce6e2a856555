"""Descriptive estimates, calibration and pooling against R's survey and mitools, and samplics."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from validation.support import example_design, r_output

DESIGN = example_design("nhanes2")
RACE = {"White": 100e6, "Black": 15e6, "Other": 5e6}
MARGINS = {
    "race": RACE,
    "region": {"Northeast": 25e6, "Midwest": 30e6, "South": 40e6, "West": 25e6},
}


def assert_agrees(case, *results, other=None, rtol=1e-8):
    ours, theirs = (
        pd.concat([r.tidy() for r in results]),
        r_output("descriptive").query("case == @case"),
    )
    assert_allclose(ours.estimate, theirs.estimate, rtol=1e-8)
    assert_allclose(ours.std_error, theirs.std_error, rtol=rtol)
    if other:
        assert_allclose(ours[other], theirs.other, rtol=1e-8)


def test_estimates_by_domain():
    means = sg.mean("zinc", DESIGN, by="race")
    assert_agrees("mean", means, other="design_effect")
    assert_agrees("contrast", means.contrast("Black", "White"))
    assert_agrees("relative", means.contrast("Black", "White", ratio=True))
    assert_agrees("total", sg.total("zinc", DESIGN, by="race"), other="design_effect")
    assert_agrees("ratio", sg.ratio("high_bp", "zinc", DESIGN, by="race"))
    assert_agrees("categories", sg.proportion("region", DESIGN))


def test_standardised_mean():
    standard = sg.Standard("region", {"Northeast": 4, "Midwest": 3, "South": 2, "West": 1})
    assert_agrees("standardised", sg.mean("zinc", DESIGN, standardize=standard))


def test_korn_graubard_limits():
    ours = sg.proportion("high_bp", DESIGN).tidy()[["conf_low", "conf_high"]].iloc[0]
    assert_allclose(
        ours, r_output("descriptive").query("case == 'korn_graubard'").estimate, rtol=1e-8
    )


def unstratified():
    data = DESIGN.data.assign(cluster=lambda d: d.stratum * 10 + d.psu)
    return sg.SurveyDesign(data, weights="weight", psu="cluster")


@pytest.mark.parametrize(
    ("case", "design"),
    [
        ("poststratify", DESIGN.poststratify("race", RACE)),
        ("poststratify_jackknife", DESIGN.poststratify("race", RACE).jackknife()),
        ("poststratify_jackknife", DESIGN.jackknife().poststratify("race", RACE)),
        ("rake", DESIGN.rake(MARGINS)),
        ("rake_jackknife", DESIGN.rake(MARGINS).jackknife()),
        ("jackknife", DESIGN.jackknife()),
        ("jackknife_unstratified", unstratified().jackknife()),
    ],
)
def test_calibration_and_jackknife(case, design):
    assert_agrees(case, sg.mean("zinc", design), sg.total("high_bp", design))


def test_the_rake_function_of_r_differs_a_little_under_taylor():
    # It takes residuals from unweighted margins, which is not the derivative of the raked estimate.
    design = DESIGN.rake(MARGINS)
    assert_agrees("rake_function", sg.mean("zinc", design), sg.total("high_bp", design), rtol=0.05)


def test_pool():
    row = np.arange(1, len(DESIGN.data) + 1)
    filled = (DESIGN.data.zinc.fillna(pd.Series(70 + row * m % (20 + 3 * m))) for m in range(1, 6))
    pooled = sg.pool(sg.glm("zinc ~ race + high_bp", DESIGN.assign(zinc=zinc)) for zinc in filled)
    assert_agrees("pool", pooled, other="df")


@pytest.mark.parametrize("name", ["mean", "total", "ratio", "proportion"])
def test_samplics(name):
    data = DESIGN.data.dropna(subset="zinc")
    variables = {"ratio": ["high_bp", "zinc"], "proportion": ["high_bp"]}.get(name, ["zinc"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        samplics = pytest.importorskip("samplics")
        theirs = samplics.TaylorEstimator(samplics.PopParam[name.replace("proportion", "prop")])
        theirs.estimate(
            **dict(zip("yx", (data[v].to_numpy(float) for v in variables), strict=False)),
            samp_weight=data.weight.to_numpy(float),
            stratum=data.stratum.to_numpy(),
            psu=data.psu.to_numpy(),
        )
    expected = [theirs.point_est, theirs.stderror]
    ours = getattr(sg, name)(*variables, DESIGN.subset("notna(zinc)")).tidy()
    assert_allclose(
        ours[["estimate", "std_error"]].iloc[0],
        [value[1] for value in expected] if name == "proportion" else expected,
        rtol=1e-8,
    )
