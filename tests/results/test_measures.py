"""A contrast, a trend or a test says what its numbers measure, however they are chained."""

import pandas as pd
import pytest

import svygap as sg
from svygap.results import account
from tests.contract.case import all_cases
from tests.support import design_of, row

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")

GAP = {"group": "group", "reference": "a", "compare": "b"}


@pytest.fixture
def design(data):
    data = data.assign(year=2000 + 2 * (data["age"] % 3), older=data["age"] > 50)
    labels = {"binary": "Death", "positive": "Years", "grade": "Education", "older": "Over fifty"}
    return design_of(data).label(**labels)


def finding(result):
    return " ".join(account.finding(result))


def axes(result):
    return list(dict.fromkeys((scale.label, scale.kind) for scale in result._chart().scales()))


def test_a_comparison_of_survival_says_that_it_is_of_survival(design):
    curves = sg.kaplan_meier("Surv(positive, binary)", design, by=["sex", "year"], times=1)
    men, women = (row(curves, "survival", sex=s, year=2000).estimate for s in ("male", "female"))
    contrast = curves.contrast("male", "female")
    assert finding(contrast).startswith(
        "For males minus females, year 2000, 1 year, the difference in survival is "
        f"{100 * (men - women):.1f} percentage points"
    )
    assert contrast.table().caption.startswith("Kaplan-Meier estimate of survival over years (")
    assert "the change per year in survival is" in finding(curves.trend("year"))
    assert "that survival is equal across sex" in finding(curves.test_equal("sex"))
    fit = sg.cox("Surv(positive, binary) ~ x", design)
    predicted = fit.survival(pd.DataFrame({"x": [0, 1]}), times=1).contrast(1, 0)
    assert finding(predicted).startswith("For row 1 minus row 0, 1 year, the difference in surv")


@pytest.mark.parametrize(
    ("derive", "words", "kind"),
    [
        (lambda r: r.trend("year").contrast("b", "a"), "difference in the change per year in", 1),
        (lambda r: r.trend("year").test_equal("sex"), "difference in the change per year in", 1),
        (lambda r: r.contrast("b", "a").trend("year"), "change per year in the difference in", 1),
        (lambda r: r.contrast("b", "a").contrast(2002, 2000), "difference in differences in", 1),
        (lambda r: r.test_equal("sex").contrast("b", "a"), "difference in differences in", 1),
        (
            lambda r: r.contrast("b", "a", ratio=True).trend("year"),
            "change per year in the ratio of",
            0,
        ),
    ],
)
def test_each_step_keeps_the_unit_of_the_last(design, derive, words, kind):
    result = derive(sg.proportion("binary", design, by=["group", "sex", "year"]))
    words += " the proportion of death"
    assert words in finding(result).lower() or "Wald test" in finding(result)
    assert words in " ".join(result.table().footnotes)
    assert axes(result) == [(words.capitalize(), ("number", "points")[kind])]


def test_the_smr_is_never_called_a_risk(design):
    gap = sg.decompose_survival("Surv(positive, binary) ~ x", design, times=1, by="sex", **GAP)
    assert axes(gap.contrast("male", "female")) == [
        ("Difference in the risk of death", "points"),
        ("Difference in the SMR", "number"),
    ]
    assert axes(gap.test_equal("sex", "smr")) == [("Ratio of the SMR", "ratio")]


def test_a_difference_between_two_terms_keeps_their_unit(design):
    gap = sg.decompose_mean("binary ~ x", design, family="binomial", **GAP)
    points = 100 * (row(gap, "explained").estimate - row(gap, "unexplained").estimate)
    words = f"the explained part minus the unexplained part is {points:.1f} percentage points"
    assert words in finding(gap.contrast("explained", "unexplained"))
    parts = gap.test_equal("term", ["unexplained", "explained"])
    assert "explained part" in parts.table().footnotes[0]


def test_rates_keep_their_scale_and_fractions_are_in_percent(design):
    rates = sg.survey_rates("binary", design, group="group", time="year", scale=1000)
    twice = rates.contrast("b", "a").contrast(2002, 2000)
    assert f"is {1000 * twice.tidy().estimate[0]:.0f} per 1,000 (" in finding(twice)
    assert axes(twice) == [("Difference in differences in the rate per 1,000", "number")]
    assert "(with rates per person) is" in finding(rates.trend("time").contrast("b", "a"))
    differences = rates.group_diff("a")
    table = account.document(differences).tables[0]
    fraction = row(differences, "attributable_fraction", group="b", time=2000).estimate
    assert table.to_frame()["attributable_fraction_estimate"][0] == pytest.approx(100 * fraction)
    assert table.footnotes == ("Attributable fractions are in percent.",)


def test_a_group_that_is_a_number_or_a_truth_value_comes_with_its_column(design):
    older = finding(sg.decompose_mean("y ~ x", design, group="older", reference=False))
    assert older.startswith("For over fifty “Yes”, ") and " for over fifty “No”: a gap" in older
    grade = finding(sg.decompose_mean("y ~ x", design, group="grade", reference=2))
    assert grade.startswith("For education 0, ") and " for education 2: a gap" in grade
    contrast = sg.mean("y", design, by="group").contrast("b", "a")
    assert finding(contrast).startswith("For group “b” minus group “a”, the difference in the mean")


def test_the_lowest_and_the_highest_are_of_one_category(design):
    shares = sg.proportion("level", design, by="sex")
    for text, (level, rows) in zip(
        account.finding(shares), shares.tidy().groupby("category"), strict=True
    ):
        assert f"for level “{level}”, the lowest is {rows.estimate.min():.1%} (" in text
        assert f"and the highest {rows.estimate.max():.1%} (" in text


def test_of_many_quantiles_the_median_speaks_and_the_rest_are_mentioned(design):
    gap = sg.decompose_quantile("y ~ x", design, quantiles=[0.25, 0.5, 0.75, 0.9], **GAP)
    assert finding(gap).startswith("For b at quantile 0.5, ")
    assert finding(gap).endswith("There are also estimates at 3 other quantiles.")


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_a_finding_quotes_no_column_of_a_spline(design, family):
    text = finding(sg.glm("binary ~ ns(x, df=3) + group", design, family=family))
    assert "left aside here. Of the 2 other estimates" in text and "term 1 of 3" not in text
    assert "95%" not in finding(sg.glm("binary ~ ns(x, df=3)", design, family=family))


def test_a_difference_between_coefficients_over_time_is_not_one_in_the_covariate():
    case = next(case for case in all_cases() if case.name.startswith("longitudinal-coefficients"))
    contrast = case.run(design_of(case.data(0))).contrast("b", "a")
    assert all(label.startswith("Difference in the coefficient of ") for label, _ in axes(contrast))
