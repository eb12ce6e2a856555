"""Predictive margins, against the predictions for changed data and against plain means."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import svygap as sg
from svygap.estimate.regression.margins import statistic
from svygap.results import account
from tests.support import assert_same, assert_same_covariance, design_of, row, survey_data

DATA = survey_data()
DESIGN = design_of(DATA)


def averaged(fit, rows, **values):
    return np.average(fit.predict(rows.assign(**values)), axis=0, weights=rows.weight)


@pytest.mark.parametrize("kept", [0, 1 << 22])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ bs(age, df=5) + log(age):x + level", {}),
        ("binary ~ center(age) * level + I(age * x)", {"family": "binomial"}),
        ("count ~ cut(age, [0, 50]) + x", {"family": "poisson", "offset": "log(age + grade)"}),
        ("positive ~ 0 + level + level:age", {"family": "gamma", "offset": "x / 100"}),
        ("level ~ poly(age, 2) + x", {"family": "multinomial"}),
        ("grade ~ ns(age, df=3) * sex", {"family": "ordinal"}),
    ],
)
def test_a_margin_is_the_mean_prediction_in_each_subgroup(formula, options, kept, monkeypatch):
    monkeypatch.setattr(statistic, "_KEPT_ENTRIES", kept)
    fit = sg.glm(f"{formula} + group", DESIGN, **options)
    expected = [
        averaged(fit, rows, age=at) for _, rows in DATA.groupby("group") for at in (30, 61.5)
    ]
    assert_allclose(
        fit.margins("age", at=[30, 61.5], by="group").tidy().estimate, np.ravel(expected)
    )


@pytest.mark.parametrize("design", [DESIGN, DESIGN.brr(fay=0.3), DESIGN.bootstrap(30, seed=1)])
def test_without_other_covariates_margins_are_the_groups_means(design):
    margins = sg.glm("binary ~ level", design, family="binomial").margins("level").tidy()
    means = sg.mean("binary", design, by="level").tidy()
    assert_allclose(margins[["estimate", "std_error"]], means[["estimate", "std_error"]], rtol=1e-6)
    reach = stats.t.ppf(0.975, 13) * means.std_error / (means.estimate * (1 - means.estimate))
    assert_allclose(margins.conf_high, special.expit(special.logit(means.estimate) + reach), 1e-6)


def test_a_linear_models_contrast_and_trend_are_its_coefficients():
    fit = sg.glm("y ~ sex + age + x", DESIGN)
    gap, slope = fit.margins("sex").contrast("male", "female"), fit.margins("age").trend("age")
    for result, term in (gap, "sex[T.male]"), (slope, "age"):
        assert_allclose(
            result.tidy().iloc[0][["estimate", "std_error"]].tolist(),
            row(fit, term)[["estimate", "std_error"]].tolist(),
        )


def test_a_contrast_is_named_in_its_finding():
    margins = sg.glm("binary ~ sex + x", DESIGN, family="binomial").margins("sex")
    (ratio,) = account.finding(margins.contrast("male", "female", ratio=True))
    (difference,) = account.finding(margins.contrast("male", "female"))
    assert "prevalence ratio is" in ratio and "percentage points" in difference


def test_an_exposure_can_be_set_too():
    fit = sg.glm("count ~ C(grade) + x", DESIGN, family="poisson", offset="log(age)")
    margins = fit.margins("C(grade)", at={"age": 40}).tidy()
    assert list(margins)[:3] == ["age", "grade", "term"]
    assert_allclose(margins.estimate, [averaged(fit, DATA, age=40, grade=g) for g in range(3)])


def test_a_number_gives_a_curve_with_a_band():
    curve = sg.glm("binary ~ ns(x, df=3)", DESIGN, family="binomial").margins("x")
    tidy, band = curve.tidy(interval="wald"), curve.tidy(interval="simultaneous")
    assert (
        len(tidy) > 15 and tidy.x.between(DATA.x.min(), DATA.x.max()).all() and 0.2 in set(tidy.x)
    )
    assert (band.conf_high > tidy.conf_high).all()
    assert curve.plot().collections and "% (95% interval" in account.finding(curve)[0]


def test_named_models_covary():
    models = {"crude": "y ~ sex", "adjusted": "y ~ sex + x"}
    change = sg.glm(models, DESIGN).margins("sex").contrast("adjusted", "crude")
    replicated = sg.glm(models, DESIGN.jackknife()).margins("sex").contrast("adjusted", "crude")
    assert_same(change, replicated, rtol=0.02)
    with pytest.raises(sg.SvygapError, match="For model “crude”: 'x' is not a covariate"):
        sg.glm(models, DESIGN).margins("x")


@pytest.mark.parametrize("formula", ["y ~ ns(x, df=2) + sex", {"a": "y ~ x", "b": "y ~ x + sex"}])
def test_the_margins_of_a_pooled_fit_are_the_pooled_margins(formula):
    noise = np.random.default_rng(0).normal(0, 0.4, (3, len(DATA)))
    fits = [sg.glm(formula, design_of(DATA.assign(x=DATA.x + e))) for e in noise]
    pooled = sg.pool(fits).margins("x", at=None if isinstance(formula, str) else [0, 1])
    at = pooled.tidy().x.unique()
    assert_same_covariance(pooled, sg.pool(fit.margins("x", at=at) for fit in fits), 1e-9)


def test_a_decompositions_model_has_the_margins_of_its_reference_group():
    gap = sg.decompose_mean("y ~ x + level + sex", DESIGN, group="group", reference="b")
    alone = sg.glm("y ~ x + level + sex", DESIGN.subset("group == 'b'"))
    assert_same(gap.model.margins("level", by="sex"), alone.margins("level", by="sex"))


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("x", {}, "'x' is not a covariate of the model.*add it to the formula"),
        ("levl", {}, "Did you mean 'level'"),
        ("log(age)", {}, "is a term and not a variable. Ask for 'age'"),
        (["age"], {}, "one variable"),
        ("age", {"at": [50, 90]}, "runs from 20 to 79.*at 90 is beyond its range"),
        ("age", {"at": "old"}, "Give at= numbers"),
        ("age", {"at": [50, 50]}, "different ones"),
        ("level", {"at": "lo"}, "Did you mean 'low'"),
        ("level", {"by": "level"}, "Take it out of by="),
        ("level", {"by": "sx"}, "Did you mean 'sex'"),
    ],
)
def test_refusals_name_the_cause(variable, options, message):
    with pytest.raises(sg.SvygapError, match=message):
        sg.glm("y ~ log(age) + level", DESIGN).margins(variable, **options)


def test_a_combination_that_nobody_has_gives_no_margin():
    with pytest.warns(sg.SvygapWarning, match="determine"):
        fit = sg.glm("y ~ sex * level", DESIGN.subset("sex == 'male' or level != 'mid'"))
    with pytest.raises(sg.SvygapError, match="could not estimate"):
        fit.margins("level")
    assert len(fit.margins("level", at=["high", "low"]).tidy()) == 2


def test_a_column_made_from_the_variable_is_warned_of():
    fit = sg.glm("y ~ age + square", DESIGN.assign(square="age ** 2"))
    with pytest.warns(sg.SvygapWarning, match="computed from the other"):
        fit.margins("age")


def test_subgroups_outside_the_model_are_warned_of():
    design = DESIGN.assign(old="age > 50", known="where(x > 0, sex, nan)")
    fit = sg.glm("y ~ level + age", design)
    fit.margins("level", by="old")
    with pytest.warns(sg.SvygapWarning, match=r"add known \* level"):
        margins = fit.margins("level", by="known")
    women = DATA.query("x > 0 and sex == 'female'")
    found = row(margins, "margin", known="female", level="low").estimate
    assert_allclose(found, averaged(fit, women, level="low"))


def test_a_level_without_events_or_in_one_psu_has_no_standard_error():
    data = DATA.assign(binary=DATA.binary * (DATA.level != "high"))
    data.loc[:9, "sex"] = "other"
    for formula, family, at in ("binary ~ level", "binomial", 0), ("y ~ sex", "gaussian", 2):
        with pytest.warns(sg.SvygapWarning):
            fit = sg.glm(f"{formula} + x", design_of(data), family=family)
            errors = fit.margins(formula.split()[-1]).tidy().std_error
        assert errors.isna().tolist() == [level == at for level in range(3)]


def test_no_step_holds_rows_times_margins():
    data = survey_data(rows_per_psu=1600)
    fit = sg.glm("y ~ age + group", sg.SurveyDesign(data, weights="weight"))
    tracemalloc.start()
    count = len(fit.margins("age", at=np.linspace(20, 79, 100), by="group").tidy())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(data) * count / 2


COUNTS = "cbind(count, grade) ~ x + level"


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_counts_are_their_trials_one_to_a_row(link):
    rows = [
        DATA.loc[DATA.index.repeat(DATA[n])].assign(event=n == "count") for n in ("count", "grade")
    ]
    trials = design_of(pd.concat(rows, ignore_index=True))
    for method in (lambda design: design, sg.SurveyDesign.jackknife):
        grouped = sg.glm(COUNTS, method(DESIGN), family="binomial", link=link)
        single = sg.glm("event ~ x + level", method(trials), family="binomial", link=link)
        assert_same(grouped, single, 1e-6)
        assert_same(grouped.margins("level"), single.margins("level"), 1e-6)


GROUPS = {"group": "group", "reference": "a"}


@pytest.mark.parametrize(
    "call",
    [
        lambda: sg.glm(COUNTS, DESIGN),
        lambda: sg.glm(COUNTS, DESIGN, family="multinomial"),
        lambda: sg.glm("cbind(count, grade, age) ~ x", DESIGN, family="binomial"),
        lambda: sg.glm("y ~ cbind(count, grade)", DESIGN),
        lambda: sg.mean("cbind(count, grade)", DESIGN),
        lambda: sg.quantreg(COUNTS, DESIGN),
        lambda: sg.decompose_mean(COUNTS, DESIGN, family="binomial", **GROUPS),
        lambda: sg.decompose_quantile(COUNTS, DESIGN, **GROUPS),
        lambda: sg.decompose_longitudinal(COUNTS, DESIGN, time="age", subject="y", **GROUPS),
        lambda: sg.decompose_causal(
            COUNTS, DESIGN, family="binomial", mediators="x ~ group", **GROUPS
        ),
    ],
)
def test_counts_are_refused_elsewhere(call):
    with pytest.raises(sg.SvygapError, match="outcome of glm with family='binomial' only"):
        call()


def test_more_successes_than_trials_are_refused():
    with pytest.raises(sg.SvygapError, match="'grade - count' is negative in"):
        sg.glm("cbind(count, grade - count) ~ x", DESIGN, family="binomial")


def with_lone_cell(data):
    """The men of the level "high" are all in one PSU."""
    return data.query("not (level == 'high' and sex == 'male') or stratum == 1 and psu == 1")


@pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")
@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("outcome", ["y", "grade"])
def test_a_margin_that_rests_on_a_cell_in_one_psu_has_no_standard_error(outcome, replicated):
    design = design_of(with_lone_cell(DATA[DATA.psu < 3]))
    design = design.brr(fay=0.3) if replicated else design
    family = "gaussian" if outcome == "y" else "ordinal"
    fit = sg.glm(f"{outcome} ~ level * sex + x", design, family=family)
    for options in {"by": "sex"}, {"at": {"sex": ["female", "male"]}}, {}:
        tidy = fit.margins("level", **options).tidy()
        rests = (tidy.level == "high") & (tidy.get("sex", "male") == "male")
        assert tidy.std_error.isna().tolist() == rests.tolist()
    gaps = fit.margins("level", by="sex").contrast("high", "low").tidy()
    assert gaps.p_value.isna().tolist() == (gaps.sex == "male").tolist()


@pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")
def test_a_lone_level_counts_only_as_far_as_other_rows_are_given_it():
    design = design_of(DATA.assign(rare=DATA.index == 3, unit=10 * DATA.stratum + DATA.psu))
    fit = sg.glm("y ~ rare + sex", design)
    assert fit.margins("sex", at={"rare": True}).tidy().std_error.isna().all()
    plain = sg.glm("y ~ sex", design).margins("sex").tidy()
    assert_allclose(fit.margins("sex").tidy().std_error, plain.std_error, rtol=0.05)
    # Every coefficient of `unit` is one PSU's, but each row keeps its own.
    assert sg.glm("y ~ C(unit) + sex", design).margins("sex").tidy().std_error.notna().all()
    # One man and three women of 750 rows: setting the women to men moves the margin little.
    few = [*DATA.index[DATA.sex == "male"][:1], *DATA.index[DATA.sex == "female"][50::120]]
    fit = sg.glm("y ~ few * sex", design_of(DATA.assign(few=DATA.index.isin(few))))
    assert fit.tidy().std_error.isna().any()
    assert_allclose(fit.margins("sex").tidy().std_error, plain.std_error, rtol=0.1)


def test_columns_assigned_from_one_source_are_tied():
    design = DESIGN.assign(centred="age - 50", squared="(age - 50) ** 2", other="2 * x")
    fit = sg.glm("y ~ centred + squared + other", design)
    fit.margins("other")
    with pytest.warns(sg.SvygapWarning, match="'centred' and 'squared' are tied"):
        fit.margins("centred")


def test_what_has_no_margin_is_refused_for_its_own_cause():
    fit = sg.glm("y ~ level + age + x", DESIGN)
    with pytest.raises(sg.SvygapError, match="'x' has 750 different values"):
        fit.margins("level", by="x")
    with pytest.raises(sg.SvygapError, match="'age' holds numbers, and '40' is none"):
        fit.margins("age", at="40")
    for labels in "{0: 'a', 2: 'b'}", "{0: 5, 2: 7}":
        with pytest.raises(sg.SvygapError, match=r"no value at grade 1.* other values with at="):
            sg.glm(f"y ~ recode(grade, {labels})", DESIGN).margins("grade", at=[0, 1])
    counts = "cbind(binary * grade, grade - binary * grade) ~ sex + grade"
    with pytest.raises(sg.SvygapError, match="No row with grade 0 has a trial"):
        sg.glm(counts, DESIGN, family="binomial").margins("sex", by="grade")
    kept = sg.glm(counts, DESIGN.subset("grade > 0"), family="binomial")
    assert kept.margins("sex", by="grade").tidy().std_error.notna().all()
