import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import assert_same, design_of, nudged

SEX = {"female": 520.0, "male": 480.0}
LEVEL = {"high": 200.0, "low": 300.0, "mid": 500.0}
CALIBRATIONS = {
    "poststratified": lambda d: d.poststratify("sex", SEX),
    "crossed": lambda d: d.poststratify(
        ["sex", "level"], {(s, k): SEX[s] * LEVEL[k] for s in SEX for k in LEVEL}
    ),
    "raked": lambda d: d.rake({"sex": SEX, "level": pd.Series(LEVEL)}),
    "in a domain": lambda d: d.subset("age > 30").poststratify("sex", SEX),
    "twice": lambda d: d.poststratify("level", LEVEL).subset("x > -1").poststratify("sex", SEX),
}


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_taylor_variance_is_the_derivative_through_the_calibration(data, name):
    taylor, numerical = (
        CALIBRATIONS[name](d).subset("age > 40") for d in (design_of(data), nudged(data))
    )
    assert_same(sg.total("y", taylor, by="group"), sg.total("y", numerical, by="group"), 1e-6)
    assert_same(sg.glm("y ~ x", taylor), sg.glm("y ~ x", numerical), 1e-6)


@pytest.mark.parametrize("vary", [lambda d: d, lambda d: d.bootstrap(20, seed=1)])
def test_the_margins_are_met_and_have_no_variance(design, vary):
    raked = vary(CALIBRATIONS["raked"](design))
    totals = sg.total("one", raked.assign(one=1), by="level").tidy()
    assert_allclose(totals.estimate, list(LEVEL.values()))
    assert_allclose(totals.std_error, 0, atol=1e-7)
    assert_allclose(raked.weights.groupby(raked.data.sex).sum(), list(SEX.values()))


def test_a_replicate_that_empties_a_post_stratum_fails(data):
    data["cell"] = (data.stratum == 3) & (data.psu == 1)
    design = design_of(data).poststratify("cell", {True: 40, False: 960})
    with pytest.warns(sg.SvygapWarning, match="1 of 25 replicates failed"):
        assert np.isfinite(sg.mean("y", design.jackknife()).tidy().std_error).all()


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ({"sex": {"female": 1}}, "have no total: 'male'"),
        ({"sex": {**SEX, "other": 1}}, "a total but no rows: 'other'"),
        ({"sex": {"female": 1, "male": -1}}, "must be positive"),
        ({"sex": [1, 2]}, "level: total"),
        ({"gappy": SEX}, "missing in 1 row"),
        ({"sex": SEX, "level": {**LEVEL, "mid": 1}}, "one population"),
        ({"sex": SEX, "copy": {"female": 100, "male": 900}}, "No weights match"),
        ({}, "Give the margins"),
    ],
)
def test_bad_margins(data, margins, message):
    design = design_of(data.assign(copy=data.sex, gappy=data.sex.where(data.index > 0)))
    with pytest.raises(sg.SvygapError, match=message):
        design.rake(margins)
