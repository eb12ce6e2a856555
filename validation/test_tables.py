"""Table 1, two-way tables and totals of factors, against R's survey and Stata's manual."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from validation.support import data_file, example_design, r_output

DESIGN = example_design("nhanes2")
EMPTY = "not (race == 'Other' and region == 'South')"
TEST = ["statistic", "df_numerator", "df_denominator", "p_value"]


def assert_agrees(case, ours):
    assert_allclose(np.ravel(ours), r_output("tables").query("case == @case").value, rtol=1e-8)


def test_statas_tabulation():
    data = pd.read_csv(data_file("published/nhanes2_10351.csv"))
    design = sg.SurveyDesign(data, weights="finalwgt", strata="stratum", psu="psu")
    result = sg.crosstab("race", "diabetes", design)
    test, shares = result.test(), result.tidy().query("diabetes == 1").estimate
    assert sorted((100 * shares).round(3)) == [2.034, 3.195, 5.903]
    assert (round(test.chi_square, 4), round(test.statistic, 4)) == (21.3483, 15.0056)
    assert (round(test.df_numerator, 2), round(test.df_denominator, 2)) == (1.52, 47.26)


@pytest.mark.parametrize(
    ("case", "column", "design"),
    [
        ("taylor", "region", DESIGN),
        ("jackknife", "region", DESIGN.jackknife()),
        ("missing", "high_lead", DESIGN),
        ("domain", "high_bp", DESIGN.subset("region == 'South'")),
        ("empty", "region", DESIGN.subset(EMPTY)),
        ("empty_jackknife", "region", DESIGN.jackknife().subset(EMPTY)),
        ("poststratified", "region", DESIGN.poststratify("high_bp", {0: 7e7, 1: 4e7})),
    ],
)
def test_rao_scott(case, column, design):
    test = sg.crosstab("race", column, design, percent="cell").test()
    assert_agrees(case, [getattr(test, name) for name in TEST])


def test_cells_and_totals():
    for case, result in {
        "cell": sg.crosstab("race", "region", DESIGN, percent="cell"),
        "factor_total": sg.total("region", DESIGN),
        "population": sg.total("1", DESIGN, by="race"),
    }.items():
        assert_agrees(case, result.tidy()[["estimate", "std_error"]].T)


def test_table_one():
    design = DESIGN.assign(untied=DESIGN.data.zinc + np.arange(1, len(DESIGN.data) + 1) / 20000)
    variables = ["race", "zinc: mean_sd", "zinc: median", "untied: median"]
    result = sg.table_one(variables, design, by="high_bp")
    tidy, tests = result.tidy().query("variable != 'untied'"), result.tests()
    assert_agrees("percent", tidy.query("term == 'proportion'").estimate)
    assert_agrees("mean", tidy.query("term == 'mean'").estimate)
    assert_agrees("mean_error", tidy.query("term == 'mean'").std_error)
    assert_agrees("sd", tidy.query("term == 'sd'").estimate)
    assert_agrees("quartiles", tidy[tidy.term.str.contains("quartile|median")].estimate)
    assert_agrees("percent_test", tests.loc[0, TEST].astype(float))
    assert_agrees("mean_test", tests.statistic[1])
    assert_agrees("rank_test", tests.statistic[3])


def test_wald_statistics_of_three_groups():
    tests = sg.table_one(["zinc", "zinc: median"], DESIGN, by="race").tests()
    wald = tests.statistic * 2 * (tests.df_denominator + 1) / tests.df_denominator
    assert_agrees("mean_wald", wald[0])
    assert_agrees("rank_wald", wald[1])
