"""The causal decomposition against R, cfdecomp's published figures, and the paper's analysis."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import svygap as sg
from tests.causal_data import cohort, cohort_survival
from validation.support import assert_reproduces, data_file, nhanes_1999_2004, r_output

decompose = partial(sg.decompose_causal, group="sex", reference="female")
SMOKER = sg.Model("smoker ~ sex * age + education", "binomial")


def test_smoking_and_death_within_ten_years():
    design = nhanes_1999_2004().subset("age >= 50")
    design = design.assign(dead10="died == 1 and months <= 120", smoker="smoking != 'never'")
    formula = "dead10 ~ sex * smoker + age + education"
    result = decompose(formula, design, mediators=SMOKER, family="binomial")
    assert_reproduces(result, "causal_smoking")


@pytest.mark.parametrize("recipe", ["corrected", "published"])
def test_the_figures_in_the_readme_of_cfdecomp(recipe):
    result = sg.decompose_causal(
        "out.gauss ~ SES + med.gauss + med.binom + age",
        sg.SurveyDesign(pd.read_csv(data_file("other/cfdecomp_example.csv"))).bootstrap(2000, 1),
        group="SES",
        reference=1,
        mediators="med.gauss ~ SES + age",
        recipe=recipe,
    )
    found = result.tidy(interval="percentile").query("term == 'percent_explained'")
    # Theirs are the mean and the percentiles of 250 replicates, whose standard errors are
    # 0.063 and 0.17 of the estimate's.
    published = {"estimate": [24.2, 30.6], "conf_low": [20.7, 27.9], "conf_high": [28.7, 33.2]}
    for column, noise in zip(published, (0.063, 0.17, 0.17), strict=True):
        distance = (found[column] - published[column]).abs()
        assert (distance < 3 * noise * found["std_error"] + 0.05).all(), found


def test_life_expectancy_in_a_cohort_with_a_closed_form():
    years = sg.person_years(cohort(), duration="years", event="died", age="age")
    truth, _ = integrate.quad(cohort_survival, 0, 80, args=(0.6,))
    errors = [
        sg.decompose_causal(
            "died ~ group + smoker + attained_age",
            years,
            group="group",
            reference="a",
            mediators=sg.Model("smoker ~ group", "binomial"),
            family="poisson",
            subject="subject",
            exposure="exposure",
            summary="life_expectancy",
            age="attained_age",
            breaks=range(50, 91),
            recipe=recipe,
        ).tidy()["estimate"][1]
        - truth
        for recipe in ("corrected", "published")
    ]
    assert abs(errors[0]) < 0.01
    assert [round(truth, 2), round(errors[1], 2)] == [24.28, -1.21]  # As the manual quotes them.


@pytest.fixture(scope="module")
def nhefs_people():
    people = sg.datasets.load("nhefs")
    return people.assign(
        weight=1 + people["id"] % 3,
        psu=people["id"] % 30,
        heavy=people["cigarettes_per_day"] >= 20,
        exercise=people["exercise"].cat.as_ordered(),
        entry=people["age"] + 11,
    )


def assert_agrees_with_r(result, analysis, rtol):
    theirs = r_output("causal").query("analysis == @analysis").set_index("term")
    ours = result.tidy().set_index("term").loc[theirs.index]
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(ours[columns], theirs[columns], rtol=rtol)


@pytest.mark.parametrize(
    ("summary", "contrast"), [("risk_ratio", "ratio"), ("life_expectancy", "difference")]
)
@pytest.mark.parametrize("recipe", ["corrected", "published"])
def test_person_years_against_r(nhefs_people, summary, contrast, recipe):
    years = sg.person_years(
        nhefs_people, duration="maximum(months, 0.5) / 12", event="died", age="entry", subject="id"
    )
    result = decompose(
        "died ~ sex * heavy + attained_age + race",
        sg.SurveyDesign(years, weights="weight", psu="psu").jackknife(),
        mediators=sg.Model("heavy ~ sex * age + race", "binomial"),
        family="poisson",
        subject="id",
        exposure="exposure",
        summary=summary,
        contrast=contrast,
        age="attained_age",
        breaks=[36, 50, 60, 70, 80],
        recipe=recipe,
    )
    assert_agrees_with_r(result, f"{recipe}_{summary}", 1e-6)


def test_two_mediators_against_r(nhefs_people):
    result = decompose(
        "died ~ sex + heavy + exercise + age",
        sg.SurveyDesign(nhefs_people, weights="weight", psu="psu").jackknife(),
        mediators=[
            sg.Model("heavy ~ sex + age", "binomial"),
            sg.Model("exercise ~ sex + heavy + age", "ordinal"),
        ],
        family="binomial",
        contrast="odds_ratio",
    )
    assert_agrees_with_r(result, "odds_ratio", 1e-4)  # polr's optimiser is cruder.


@pytest.fixture(scope="module")
def papers_analysis():
    """Sudharsanan and Bijlsma's models, on NHANES 1999-2004 followed to 2019."""
    people = nhanes_1999_2004().subset("age >= 50").assign(smoker="smoking != 'never'").data
    years = sg.person_years(
        people, duration="maximum(months, 0.5) / 12", event="died", age="age", subject="seqn"
    )
    design = sg.SurveyDesign(years, weights="weight", strata="stratum", psu="psu")
    assert design.df == nhanes_1999_2004().df
    return design, partial(
        decompose,
        "died ~ sex * smoker + attained_age * (sex + smoker) + I(attained_age**2) + education",
        mediators=SMOKER,
        family="poisson",
        subject="seqn",
        exposure="exposure",
        age="attained_age",
    )


@pytest.mark.parametrize(
    ("summary", "contrast"), [("risk_ratio", "ratio"), ("life_expectancy", "difference")]
)
def test_smokings_share_of_the_sex_gap_in_mortality(papers_analysis, summary, contrast):
    design, run = papers_analysis
    result = run(design, summary=summary, contrast=contrast)
    print(result)
    tidy = result.tidy().set_index("term")
    # Men die sooner, smoking explains a part of that but not all, and the models fit.
    assert tidy.loc["total", "conf_low"] > 1 or tidy.loc["total", "conf_high"] < 0
    assert (tidy.loc["total", "estimate"] > 0) == (summary == "risk_ratio")
    percent = tidy.loc["percent_explained"]
    assert 0 < percent["conf_low"] < percent["conf_high"] < 100
    quoted_in_the_manual = {"risk_ratio": [28, 18, 40], "life_expectancy": [25, 16, 37]}[summary]
    assert [
        round(percent[c]) for c in ("estimate", "conf_low", "conf_high")
    ] == quoted_in_the_manual
    course = result.natural_course()[:2]
    assert (
        (course["natural"] - course["observed"]).abs() < tidy["std_error"].iloc[:2].to_numpy()
    ).all()
    fay = run(design.brr(fay=0.5), summary=summary, contrast=contrast).tidy()
    np.testing.assert_allclose(fay["std_error"], tidy["std_error"], rtol=0.05)
