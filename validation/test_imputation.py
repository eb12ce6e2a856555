"""The joint test after imputation against R's mitml, and a short run of the study of its size."""

import numpy as np
import pytest

import svygap as sg
from svygap.inference.imputed_df import joint_df
from validation.imputation_size import rejections
from validation.support import example_design, r_output

TERMS = {"all": None, "filled and race": ["filled", "race"]}


@pytest.fixture(scope="module")
def fits():
    """With the made-up imputations of validation/r/imputation.R."""
    design = example_design("nhanes2")
    row = np.arange(1, len(design.data) + 1)
    filled = (np.where(row % 10 < 3, row * k % 7 < 3, design.data["high_bp"]) for k in range(1, 6))
    return [sg.glm("zinc ~ filled + race + region", design.assign(filled=each)) for each in filled]


@pytest.mark.parametrize("case", TERMS)
def test_d1_and_reiters_denominator_agree_with_mitml(fits, case):
    theirs = r_output("imputation").set_index("case").loc[case]
    ours, q = sg.pool(fits[: int(theirs.m)]).test(TERMS[case]), theirs.df_numerator
    assert ours.df_numerator == q
    assert ours.statistic == pytest.approx(theirs.d1 * (31 - q + 1) / 31, rel=1e-8)
    assert ours.df_denominator == pytest.approx(min(theirs.df_denominator, 32 - q), rel=1e-8)


def test_the_large_sample_denominator_agrees_with_mitml():
    theirs = r_output("imputation").query("case == 'large sample'")
    ours = [joint_df(row.r, row.df_numerator, row.m, np.inf) for row in theirs.itertuples()]
    np.testing.assert_allclose(ours, theirs.df_denominator, rtol=1e-8)


def test_a_true_hypothesis_is_seldom_rejected():
    assert 0.01 < rejections(df=50, q=3, m=5, missing=(0.3, 0.3), samples=400) < 0.08
