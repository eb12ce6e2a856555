"""Quantiles against R's survey, quantile regression against R's quantreg, and NHANES."""

from functools import partial

import numpy as np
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


def test_quantiles_agree_with_svyquantile():
    design = example_design("nhanes2")
    assert_as_svyquantile(sg.quantile("zinc", design, quantiles=LEVELS).tidy(), "zinc")
    by_race = sg.quantile("zinc", design.subset("race != 'Other'"), quantiles=LEVELS, by="race")
    assert_as_svyquantile(by_race.tidy().query("race == 'Black'"), "zinc, Black")
    by_person = sg.SurveyDesign(wages(), weights="weight", psu="id")
    assert_as_svyquantile(sg.quantile("log_wage", by_person, quantiles=LEVELS).tidy(), "wages")


@pytest.mark.filterwarnings("ignore:There is no standard error")
def test_woodruff_intervals_from_replicates_agree_with_svyquantile():
    with pytest.warns(sg.SvygapWarning, match="jackknife"):
        result = sg.quantile("zinc", example_design("nhanes2").jackknife(), quantiles=LEVELS)
    assert_as_svyquantile(result.tidy(), "zinc, jackknife", LIMITS)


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


@pytest.mark.filterwarnings("ignore:method='plugin'")
@pytest.mark.parametrize("method", ["process", "plugin"])
def test_the_gap_in_bmi_is_reproduced(method):
    gap = bmi_gap(nhanes_1999_2004().subset(WOMEN), method=method)
    assert_reproduces(gap, f"quantile_bmi_{method}")


def test_taylor_and_bootstrap_errors_agree_at_the_quartiles():
    women, run = nhanes_1999_2004().subset(WOMEN), partial(bmi_gap, quantiles=[0.25, 0.5, 0.75])
    taylor, bootstrap = run(women).tidy(), run(women.bootstrap(500, seed=1)).tidy()
    np.testing.assert_allclose(taylor["std_error"], bootstrap["std_error"], rtol=0.15)
