"""Margins, trends, tests of equality and grouped counts, against R and two published papers."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from validation.support import data_file, example_design, r_output

SPLINE = "high_bp ~ ns(zinc, knots=[80, 95], boundary=[60, 120]) + race"
MARGINS = {
    "logistic": ("high_bp ~ race * diabetes + zinc", {"family": "binomial"}, "race", None),
    "spline": (SPLINE, {"family": "binomial", "link": "probit"}, "zinc", [60, 90, 120]),
    "offset": ("cases ~ race", {"family": "poisson", "offset": "log(zinc)"}, "race", None),
}
METHODS = pytest.mark.parametrize("method", ["taylor", "jackknife"])


def design_of(method="taylor"):
    design = example_design("nhanes2").subset("notna(zinc) and notna(diabetes)")
    design = design.assign(cases="high_bp + diabetes", band="minimum(zinc // 20, 5) ** 2")
    design = design.assign(trials="cases + zinc % 4")
    return design.jackknife() if method == "jackknife" else design


def assert_as_in_r(result, case, std_error=1e-6):
    ours, theirs = result.tidy(), r_output("margins").query("case == @case")
    assert_allclose(ours.estimate, theirs.estimate, rtol=1e-7)
    assert_allclose(ours.std_error, theirs.std_error, rtol=std_error)


@METHODS
@pytest.mark.parametrize("case", MARGINS)
def test_margins(case, method):
    formula, options, variable, at = MARGINS[case]
    margins = sg.glm(formula, design_of(method), **options).margins(variable, at=at)
    assert_as_in_r(margins, f"{case} {method}", 1e-5)


def test_svypredmeans():
    fit = sg.glm("high_bp ~ race + diabetes + zinc", design_of(), family="binomial")
    assert_as_in_r(fit.margins("race"), "svypredmeans", 0.01)


def test_svycontrast_and_regtermtest():
    assert_as_in_r(sg.mean("high_bp", design_of(), by="band").trend("band", degree=3), "trend")
    test = sg.mean("zinc", design_of(), by="race").test_equal("race")
    wald = r_output("margins").query("case == 'equal'").estimate.item()
    assert_allclose(test.statistic, wald / 2 * test.df_denominator / (test.df_denominator + 1))


@METHODS
def test_grouped_counts(method):
    formula = "cbind(cases, trials - cases) ~ race + zinc"
    assert_as_in_r(sg.glm(formula, design_of(method), family="binomial"), f"grouped {method}")


def published(name):
    data = pd.read_csv(data_file(f"published/{name}.csv"))
    data["cycle"] = [f"{1997 + 2 * release}-{1998 + 2 * release}" for release in data.SDDSRVYR]
    return sg.SurveyDesign(data, weights="weight", strata="SDMVSTRA", psu="SDMVPSU")


def printed(result):
    percent = 100 * result.tidy()[["estimate", "conf_low", "conf_high"]]
    return ["{:.1f} ({:.1f}-{:.1f})".format(*row) for row in percent.to_numpy()]


def test_flegal_2016_table_5():
    """Class 3 obesity, JAMA 315:2284. BMI was rounded to one decimal, with halves going up."""
    adults = published("nhanes_2005_2014_adults").assign(age="cut(RIDAGEYR, [20, 40, 60])")
    formula = "BMXBMI >= 39.95 ~ cycle + age"
    everybody = sg.glm(f"{formula} + C(RIAGENDR)", adults, family="binomial")
    assert printed(everybody.margins("cycle")) == [
        *("5.9 (5.1-7.0)", "5.7 (5.0-6.6)", "6.3 (5.9-6.8)", "6.4 (5.3-7.7)", "7.7 (6.4-9.2)")
    ]
    men = sg.glm(formula, adults.subset("RIAGENDR == 1"), family="binomial")
    assert printed(men.margins("cycle")) == [
        *("4.2 (3.3-5.3)", "4.2 (3.3-5.2)", "4.4 (3.8-5.1)", "4.4 (2.8-6.8)", "5.5 (4.3-6.9)")
    ]


def test_muntner_2020_trend():
    """Age-adjusted control of blood pressure, JAMA 324:1190."""
    adults = published("nhanes_1999_2018_hypertension")
    adults = adults.assign(age="cut(RIDAGEYR, [18, 45, 65, 75], [18, 45, 65, 75])")
    ages = sg.Standard("age", {18: 15.5, 45: 45.4, 65: 21.5, 75: 17.7})
    control = sg.mean("controlled", adults, by="cycle", standardize=ages)
    assert [printed(control)[at][:4] for at in (4, 7, 9)] == ["48.5", "53.8", "43.7"]
    rise = control.trend("cycle", scores={f"{y}-{y + 1}": y for y in range(1999, 2008, 2)}).tidy()
    assert rise.estimate[0] > 0 and rise.p_value[0] < 0.001
