"""Quantiles against R's survey, quantile regression against R's quantreg, and NHANES."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from validation.support import (
    COVARIATES,
    RACE,
    WOMEN,
    assert_reproduces,
    example_design,
    nhanes_1999_2004,
    r_output,
)

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
LIMITS = ["estimate", "conf_low", "conf_high"]
bmi_gap = partial(sg.decompose_quantile, f"bmi ~ {COVARIATES}", compare="Black", **RACE)


def wages():
    return sg.datasets.load("wages").assign(weight=lambda data: 1 + data["id"] % 7)


def assert_as_svyquantile(table, case, columns=(*LIMITS, "std_error")):
    expected = r_output("quantiles").set_index("case").loc[case]
    np.testing.assert_allclose(table[list(columns)], expected[list(columns)], rtol=1e-9)


def zinc():
    """Zinc is rounded, and so has standard errors of our own. `untied` has R's."""
    design = example_design("nhanes2")
    return design.assign(untied=lambda data: data["zinc"] + np.sin(1 + np.arange(len(data))) / 2)


@pytest.mark.parametrize(
    ("name", "columns"), [("untied", [*LIMITS, "std_error"]), ("zinc", LIMITS)]
)
def test_quantiles_agree_with_svyquantile(name, columns):
    assert_as_svyquantile(sg.quantile(name, zinc(), quantiles=LEVELS).tidy(), name, columns)
    by_race = sg.quantile(name, zinc().subset("race != 'Other'"), quantiles=LEVELS, by="race")
    assert_as_svyquantile(by_race.tidy().query("race == 'Black'"), f"{name}, Black", columns)


def test_quantiles_with_slight_ties_agree_with_svyquantile():
    by_person = sg.SurveyDesign(wages(), weights="weight", psu="id")
    assert_as_svyquantile(sg.quantile("log_wage", by_person, quantiles=LEVELS).tidy(), "wages")


@pytest.mark.parametrize("name", ["untied", "zinc"])
def test_woodruff_intervals_from_replicates_agree_with_svyquantile(name):
    with pytest.warns(sg.SvygapWarning, match="jackknife"):
        result = sg.quantile(name, zinc().jackknife(), quantiles=LEVELS)
    assert_as_svyquantile(result.tidy(), f"{name}, jackknife", LIMITS)


@pytest.mark.filterwarnings("ignore:.*is rounded")
def test_rounding_invents_no_gap():
    """Both medians lie between two steps, which is the worst case."""
    place, p_values, covered = np.arange(4000), [], []
    data = pd.DataFrame({"stratum": place % 15, "psu": place // 15 % 2, "g": place // 30 % 2})
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x, noise = rng.integers(2, size=4000), 17 * rng.normal(size=4000)
        own = data.assign(x=x, y=2 * np.round(0.5 + noise / 2))
        taylor = sg.SurveyDesign(own, strata="stratum", psu="psu")
        for design in (taylor, taylor.brr(fay=0.5)):
            medians = sg.quantile("y", design, by="g")
            gap = sg.decompose_quantile(
                "y ~ x", design, group="g", reference=0, quantiles=0.5, grid=11
            )
            tests = (medians.contrast(1, 0), sg.quantreg("y ~ g", design), gap)
            p_values.append([result.test().p_value for result in tests])
            covered.append(medians.tidy().eval("conf_low <= 0 <= conf_high"))
    # A test of size 5% rejects in over 10 of 100 samples once in a hundred times.
    assert ((np.reshape(p_values, (100, -1)) < 0.05).sum(axis=0) <= 10).all()
    assert np.mean(covered) > 0.925


def test_coefficients_and_their_replicates_agree_with_rq():
    data = wages()
    replicates = {
        f"r{r}": data["weight"] * (1 + 0.7 * np.sin(r * data["id"])) for r in range(1, 11)
    }
    design = sg.ReplicateDesign(
        data.assign(**replicates), weights="weight", replicates=list(replicates), method="brr"
    )
    formula = "log_wage ~ experience + highest_grade + unemployment + ged"
    table, expected = sg.quantreg(formula, design, quantiles=LEVELS).tidy(), r_output("quantreg")
    assert table["term"].tolist() == expected["term"].tolist()
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(table[name], expected[name], rtol=1e-8)


@pytest.mark.filterwarnings("ignore:The plug-in method")
@pytest.mark.parametrize("method", ["process", "plugin"])
def test_the_gap_in_bmi_is_reproduced(method):
    gap = bmi_gap(nhanes_1999_2004().subset(WOMEN), method=method)
    assert_reproduces(gap, f"quantile_bmi_{method}")


def test_taylor_and_bootstrap_errors_agree_at_the_quartiles():
    women, run = nhanes_1999_2004().subset(WOMEN), partial(bmi_gap, quantiles=[0.25, 0.5, 0.75])
    taylor, bootstrap = run(women).tidy(), run(women.bootstrap(500, seed=1)).tidy()
    np.testing.assert_allclose(taylor["std_error"], bootstrap["std_error"], rtol=0.15)
