"""A row leaves only when an expression has no value, and a loss that biases the rest is told."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.growth import growth_data
from tests.support import assert_same, design_of, row

GROUPS = {"group": "group", "reference": "a"}
ANALYSES = {
    "mean": lambda z, d: sg.mean(z, d),
    "quantile": lambda z, d: sg.quantile(f"{z} + y", d),
    "outcome": lambda z, d: sg.glm(f"{z} ~ x", d),
    "term": lambda z, d: sg.glm(f"y ~ x + I({z})", d),
    "spline": lambda z, d: sg.glm(f"y ~ ns({z} + x, 2):sex", d),
    "python": lambda z, d: sg.glm(f"y ~ np.tanh({z})", d),
    "factor": lambda z, d: sg.glm(f"y ~ C({z} > 0.8)", d),
    "offset": lambda z, d: sg.glm("count ~ x", d, family="poisson", offset=z),
    "quantreg": lambda z, d: sg.quantreg(f"y ~ I({z})", d),
    "time": lambda z, d: sg.kaplan_meier(f"Surv({z} + 1, count > 1)", d, times=1.5),
    "event": lambda z, d: sg.kaplan_meier(f"Surv(age, {z} > 0.8)", d, times=50),
    "cox": lambda z, d: sg.cox(f"Surv(age, count > 1) ~ I({z})", d),
    "means": lambda z, d: sg.decompose_mean(f"y ~ x + I({z})", d, **GROUPS),
    "quantiles": lambda z, d: sg.decompose_quantile(
        f"y ~ I({z})", d, quantiles=0.5, grid=10, **GROUPS
    ),
    "survival": lambda z, d: sg.decompose_survival(
        f"Surv(age, count > 1) ~ I({z})", d, times=50, **GROUPS
    ),
    "causal": lambda z, d: sg.decompose_causal(
        f"y ~ group + x * I({z})", d, mediators=f"x ~ group * I({z})", **GROUPS
    ),
}


def numbers(result):
    return result.tidy()[["estimate", "std_error"]].to_numpy()


@pytest.fixture
def skipped(data):
    """`amount` is asked only where `binary` is 1, and a few did not answer."""
    amount = data.positive.where((data.binary == 1) & (data.index % 40 > 0))
    return design_of(data.assign(amount=amount, z=np.where(data.binary == 1, amount, 0)))


@pytest.mark.parametrize("name", ANALYSES)
def test_a_row_stays_if_the_expression_has_a_value(skipped, name):
    written = ANALYSES[name]("where(binary == 1, amount, 0)", skipped)
    assert_allclose(numbers(written), numbers(ANALYSES[name]("z", skipped)), rtol=1e-7, atol=1e-12)
    lost = skipped.data.z.isna().sum()
    assert any(f" {lost})" in note for note in written.notes)


def test_over_time_too():
    data = growth_data()
    data["gappy"] = data.gain.where(data.index % 3 > 0)
    data["z"] = data.gappy.fillna(0)
    options = {"time": "week", "subject": "mother", "times": 25, "bandwidth": 2, **GROUPS}
    gaps = (
        sg.decompose_longitudinal(f"grams ~ {z}", data, **options)
        for z in ("fillna(gappy, 0)", "z")
    )
    assert_same(*gaps)


def test_predictions_and_overlap_keep_such_rows(skipped):
    formulas = ("y ~ where(binary == 1, amount, 0)", "y ~ z")
    assert_allclose(*(sg.glm(f, skipped).predict(skipped) for f in formulas))
    tables = (sg.decompose_mean(f, skipped, **GROUPS).overlap().iloc[:, 2:] for f in formulas)
    assert_allclose(*tables)


def test_missing_labels_as_a_level(data):
    data["level"] = data.level.where(data.x < 1)
    fit = sg.glm("y ~ 0 + fillna(level, 'unknown')", data)
    means = data.groupby(data.level.fillna("unknown")).y.transform("mean")
    assert_allclose(fit.predict(data), means)


@pytest.mark.parametrize(
    "term", ["recode(grade, {0: 'no', 1: 'yes'})", "where(grade < 2, grade, nan)"]
)
def test_a_row_leaves_if_the_expression_has_none(data, term):
    expected = sg.glm("y ~ grade", design_of(data).subset("grade < 2"))
    assert_allclose(numbers(sg.glm(f"y ~ {term}", design_of(data))), numbers(expected))


def test_undefined_arithmetic_is_not_a_missing_value(data, design):
    negative = (data.x < 0).sum()
    for formula in ("log(x) ~ age", "y ~ sqrt(x)", "y ~ center(sqrt(x))", "y ~ C(sqrt(x) > 1)"):
        with pytest.raises(sg.SvygapError, match=f"undefined in {negative} rows"):
            sg.glm(formula, design)
    rooted = design.assign(root="sqrt(x)", high="root > 1")
    with pytest.warns(sg.SvygapWarning, match=f"undefined in {negative} rows"):
        sg.proportion("high", rooted)
    positive = data[data.x >= 0]
    expected = np.average(np.sqrt(positive.x), weights=positive.weight)
    assert_allclose(row(sg.mean("root", rooted.subset("x >= 0")), "mean").estimate, expected)
    total = row(sg.total("where(x > 0, sqrt(x), 0)", rooted), "total").estimate
    assert_allclose(total, expected * positive.weight.sum())


# Subsets


@pytest.fixture
def pregnancy(data):
    """As in NHANES, only young women have a value."""
    asked = (data.sex == "female") & (data.age < 45)
    return design_of(data.assign(status=(2 - data.binary).where(asked))).assign(
        preg="status == 1", as_number="where(preg, 1, 0)", fine="status != 1"
    )


@pytest.mark.parametrize(
    "condition",
    [
        "status != 1",
        "1 != status",
        "status not in [1, 3]",
        "not status == 1",
        "~preg",
        "preg == 0",
        "as_number == 0",
        "fine",
    ],
)
def test_a_negation_that_loses_many_is_warned_of_with_both_remedies(pregnancy, condition):
    data = pregnancy.data
    grown = data.age >= 30
    lost = (grown & data.status.isna()).sum()
    with pytest.warns(sg.SvygapWarning, match=f"loses {lost} rows") as caught:
        subset = pregnancy.subset(f"age >= 30 and {condition}")
    assert str(caught[0].message) in sg.mean("y", subset).notes
    keep, leave = re.findall(r'"(.*?)"', str(caught[0].message))
    assert pregnancy.subset(keep).data.index.equals(data.index[grown & (data.status != 1)])
    assert pregnancy.subset(leave).data.index.equals(data.index[grown & (data.status == 2)])


def test_other_unknown_conditions_are_counted_without_a_warning(pregnancy, data):
    unknown = pregnancy.data.status.isna().sum()
    for condition in ("status == 1", pregnancy.data.preg):
        assert f"Left out: {unknown} rows in which" in str(
            sg.mean("y", pregnancy.subset(condition))
        )
    few = design_of(data.assign(level=data.level.where(data.index >= 9))).subset("level != 'low'")
    assert "Left out: 9 rows" in str(few)


# A cause of death that is blank for the living


@pytest.fixture
def deaths():
    rng = np.random.default_rng(1)
    life = rng.exponential(400, 1500)
    cause = np.where(life < 200, rng.choice([1, 2, 10], 1500), np.nan)
    data = pd.DataFrame({"months": np.ceil(np.minimum(life, 200)), "cause": cause})
    return data.assign(MORTSTAT=1 * (life < 200), x=rng.normal(size=1500), g=data.index % 2)


SURVIVAL = {
    "curve": lambda event, d: sg.kaplan_meier(f"Surv(months, {event})", d, times=120),
    "entry": lambda event, d: sg.kaplan_meier(f"Surv(g, g + months, {event})", d),
    "cox": lambda event, d: sg.cox(f"Surv(months, {event}) ~ x", d),
    "gap": lambda event, d: sg.decompose_survival(
        f"Surv(months, {event}) ~ x", d, group="g", reference=0, times=120
    ),
}
STATUS = {
    "NCHS's": lambda d: d,
    "labels": lambda d: d.assign(MORTSTAT=np.where(d.MORTSTAT, "Deceased", "Assumed alive")),
    "alive": lambda d: d.assign(alive=d.MORTSTAT == 0).drop(columns="MORTSTAT"),
    "any name": lambda d: d.rename(columns={"MORTSTAT": "d"}),
    "none": lambda d: d.drop(columns="MORTSTAT"),
}


@pytest.mark.parametrize("status", STATUS)
@pytest.mark.parametrize("name", SURVIVAL)
def test_an_event_of_the_dead_alone_is_refused_with_the_right_spelling(deaths, name, status):
    data = STATUS[status](deaths)
    with pytest.raises(
        sg.SvygapError, match=f"missing in {(deaths.MORTSTAT == 0).sum()} "
    ) as error:
        SURVIVAL[name]("cause == 1 or cause == 2", data)
    advised = re.search(r'Write "(.*?)"', str(error.value))[1]
    right = SURVIVAL[name]("heart", data.assign(heart=data.cause.isin([1, 2])))
    assert_allclose(numbers(SURVIVAL[name](advised, data)), numbers(right))


def test_the_same_through_a_new_column_and_a_few_unknown_causes(deaths):
    deaths.loc[:9, "cause"] = np.nan
    design = sg.SurveyDesign(deaths).assign(heart="cause == 1")
    with pytest.raises(sg.SvygapError, match='Write "MORTSTAT == 1 and heart"'):
        SURVIVAL["curve"]("heart", design)
    with pytest.raises(sg.SvygapError, match='Write "MORTSTAT == 1 and heart"'):
        sg.person_years(design.data, duration="months / 12", event="heart")
    known = deaths[deaths.cause.notna() | (deaths.MORTSTAT == 0)]
    risk = ((known.cause > 0) & (known.months <= 120)).mean()
    curve = SURVIVAL["curve"]("MORTSTAT == 1 and cause > 0", design)
    assert_allclose(curve.tidy().estimate, 1 - risk)


@pytest.mark.parametrize("status", STATUS)
def test_the_same_when_a_time_limit_saves_some_of_the_living(deaths, status):
    deaths.loc[(deaths.MORTSTAT == 0) & (deaths.g == 0), "months"] = 150
    design = sg.SurveyDesign(STATUS[status](deaths)).assign(early="cause == 1 and months <= 160")
    with pytest.raises(sg.SvygapError, match="overstate") as error:
        SURVIVAL["curve"]("early", design)
    advised = re.search(r'Write "(.*?)"', str(error.value))[1]
    right = SURVIVAL["curve"]("heart", deaths.assign(heart=deaths.cause == 1))
    assert_allclose(numbers(SURVIVAL["curve"](advised, design)), numbers(right))


def test_a_subset_that_drops_one_cause_and_with_it_the_living(deaths):
    design = sg.SurveyDesign(deaths)
    with pytest.warns(sg.SvygapWarning, match="did not die") as caught:
        design.subset("cause < 2 or cause > 2")
    keep, leave = re.findall(r'"(.*?)"', str(caught[0].message))
    assert design.subset(keep).data.equals(deaths[deaths.cause != 2])
    assert design.subset(leave).data.equals(deaths[deaths.cause.isin([1, 10])])
    assert len(design.subset("cause == 2").data) == (deaths.cause == 2).sum()


def test_an_event_that_is_missing_for_other_reasons_is_not_refused(deaths):
    deaths["event"] = deaths.MORTSTAT.where(deaths.g == 1)
    assert_same(
        SURVIVAL["cox"]("event", deaths),
        SURVIVAL["cox"]("event", sg.SurveyDesign(deaths).subset("g == 1")),
    )


def test_other_analyses_of_the_dead_alone_warn(deaths):
    design = sg.SurveyDesign(deaths)
    with pytest.warns(sg.SvygapWarning, match='"MORTSTAT == 1 and ...".*subset."MORTSTAT == 1"'):
        sg.glm("cause == 1 ~ x", design, family="binomial")
    everyone = sg.mean("MORTSTAT == 1 and cause == 1", design)
    assert_allclose(everyone.tidy().estimate, (deaths.cause == 1).mean())
    dead = sg.mean("cause == 1", design.subset("MORTSTAT == 1"))
    assert_allclose(dead.tidy().estimate, (deaths.cause.dropna() == 1).mean())
