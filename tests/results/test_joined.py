"""Subgroups and named models: the same rows, their covariances, and what they say."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.results import account
from tests.growth import decompose as decompose_growth
from tests.growth import growth_data
from tests.support import design_of, row, survey_data

GROUPS = {"group": "group", "reference": "a", "compare": "b"}
NESTED = {"crude": "y ~ age", "adjusted": "y ~ age + x + level"}


def with_gaps(seed=0):
    data = survey_data(seed)
    return data.assign(x=data["x"].mask(data.index % 7 == 0), sex=data["sex"].mask(data.index < 5))


def explained(data, weights, sex):
    """By plain least squares."""
    own = (data["sex"] == sex).to_numpy()
    a, b = (own & (data["group"] == label).to_numpy() for label in "ab")
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    slope = np.polyfit(x[a], y[a], 1, w=np.sqrt(weights[a]))[0]
    return slope * (np.average(x[b], weights=weights[b]) - np.average(x[a], weights=weights[a]))


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("rule", ["error", "center", "average"])
def test_a_difference_between_subgroups_has_the_variance_of_that_difference(rule, calibrated):
    data = survey_data()
    if rule != "error":
        data = data[(data["stratum"] != 3) | (data["psu"] == 1)].reset_index(drop=True)
    design = design_of(data, lonely_psu=rule)
    if calibrated:
        design = design.poststratify("level", {"high": 3e5, "low": 4e5, "mid": 5e5})

    def difference(rows, weights):
        return explained(rows, weights, "female") - explained(rows, weights, "male")

    # Fay's method with ρ near 1 moves each PSU so little that it is a numerical derivative.
    replicated = design.brr(fay=0.9999)
    expected = replicated.estimate(difference).tidy().iloc[0]
    for each in (design, replicated):
        gaps = sg.decompose_mean("y ~ x", each, by="sex", **GROUPS)
        found = row(gaps.contrast("female", "male"), "explained")
        assert_allclose(
            *(own[["estimate", "std_error"]].astype(float) for own in (found, expected)), 1e-4
        )


def test_named_models_share_their_rows_and_so_their_total_gap():
    data = with_gaps()
    gaps = sg.decompose_mean(NESTED, design_of(data), **GROUPS)
    for name, formula in NESTED.items():
        alone = sg.decompose_mean(formula, design_of(data).subset("notna(x)"), **GROUPS).tidy()
        own = gaps.tidy().groupby("model").get_group(name)
        assert_allclose(own[["estimate", "std_error"]], alone[["estimate", "std_error"]], rtol=1e-9)
    change = gaps.contrast("adjusted", "crude")
    assert row(change, "total")[["estimate", "std_error"]].tolist() == [0, 0]
    assert row(change, "explained")["std_error"] == pytest.approx(
        row(change, "unexplained")["std_error"]
    )
    assert any("missing: x" in note and not note.startswith("For") for note in gaps.notes)


def test_models_stand_side_by_side():
    fits = sg.glm(
        {"crude": "binary ~ age", "full": "binary ~ level + age"},
        design_of(survey_data()),
        family="binomial",
    )
    table = fits.table(exponentiate=True).rounded()
    assert table.header == ("term", "crude", "full")
    assert [cells[1] for cells in table.rows][:3] == ["", "", ""]
    assert table.rows[0][2] == "1"
    assert fits.test("level").df_numerator == 2
    assert fits.tidy(exponentiate=True)["estimate"].gt(0).all()
    assert list(fits.predict(survey_data().head(3)).columns) == ["crude", "full"]


def test_what_one_result_offers_comes_with_the_keys():
    gaps = sg.decompose_mean(NESTED, design_of(with_gaps()), by="sex", **GROUPS)
    assert list(gaps.tidy().columns[:4]) == ["sex", "model", "group", "term"]
    assert list(gaps.overlap().columns[:3]) == ["sex", "model", "group"]
    assert list(gaps.model.tidy().columns[:3]) == ["sex", "model", "term"]
    parts = gaps.by_covariate().tidy().groupby(["sex", "model"], sort=False)["estimate"].sum()
    assert_allclose(parts, gaps.tidy().query("term == 'explained'")["estimate"])
    assert "Left out: 5 rows without a value of 'sex'." in gaps.notes
    assert "by_covariate" in dir(gaps)
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        _ = gaps.nothing


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_pooled_subgroups_keep_their_covariance(method):
    def design(seed):
        whole = design_of(
            survey_data().assign(x=lambda d: d["x"].mask(d.index % 5 == 0, survey_data(seed)["x"]))
        )
        return whole.jackknife() if method == "jackknife" else whole

    each = [
        sg.decompose_mean("y ~ x + age", design(seed), by="sex", **GROUPS) for seed in (1, 2, 3)
    ]
    pooled = sg.pool(each)
    for derive in (lambda r: r, lambda r: r.by_covariate(), lambda r: r.model):
        ours = derive(pooled).contrast("female", "male").tidy()
        theirs = sg.pool(derive(r).contrast("female", "male") for r in each).tidy()
        assert_allclose(
            ours[["estimate", "std_error", "df"]], theirs[["estimate", "std_error", "df"]]
        )
    assert_allclose(np.sqrt(np.diag(pooled.vcov())), pooled.tidy()["std_error"])


def test_a_warning_comes_once_and_says_where_it_applies():
    data = survey_data()
    data["twice"] = np.where(data["sex"] == "male", 2 * data["x"], data["age"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gaps = sg.decompose_mean(
            {"one": "y ~ x + twice", "two": "y ~ x + twice + level"},
            design_of(data),
            by="sex",
            **GROUPS,
        )
    (warning,) = (str(each.message) for each in caught)
    assert warning.startswith("For males: The other terms determine 'twice'")
    assert warning in gaps.notes


@pytest.mark.parametrize(
    ("formula", "by", "message"),
    [
        ("y ~ x", "lacking", "For lacking “Yes”: No row .* has 'group' equal to 'a'"),
        ("y ~ x + sex", "sex", "'sex' is in the formula and in by="),
        ("y ~ x", "group", "its own column 'group'|both group= and by="),
        ("y ~ age", "x", "750 subgroups, and the limit is 100"),
        ({"a": "y ~ x", "b": "binary ~ x"}, None, "must have one outcome"),
        ({}, None, "Give up to 20 models"),
    ],
)
def test_bad_input_is_refused(formula, by, message):
    design = design_of(survey_data()).assign(lacking="group != 'a' and age > 60")
    with pytest.raises(sg.SvygapError, match=message):
        sg.decompose_mean(formula, design, by=by, **GROUPS)


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
def test_subgroups_share_the_times_that_are_chosen_from_the_data():
    data = growth_data(0, mothers=300, visits=3, groups="ab")
    data["half"] = pd.factorize(data["mother"])[0] % 2
    data = data[(data["half"] == 0) | (data["week"] > 26)]
    times = decompose_growth(design_of(data), by="half", bandwidth=3, times=None).tidy()
    first, second = (set(own) for _, own in times.groupby("half")["time"])
    assert first == second


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
def test_simulated_subgroups_share_one_bootstrap():
    half = survey_data(rows_per_psu=10)
    data = pd.concat([half.assign(copy=0), half.assign(copy=1)], ignore_index=True)
    gaps = sg.decompose_causal(
        "y ~ group + x", design_of(data), mediators="x ~ group", draws=2, by="copy", **GROUPS
    )
    assert row(gaps.contrast(0, 1), "total")["std_error"] < 1e-9


def without_high_men():
    data = survey_data().query("not (level == 'high' and sex == 'male')")
    return design_of(data.assign(x=data["x"] * np.where(data["sex"] == "male", 3, 1)))


@pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")
@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("level", "the base level of 'level'"),
        ("C(level, contr.sum)", "the set of levels"),
        ("C(level, levels=['high', 'low', 'mid'])", "the term that is left out as redundant"),
        ("scale(x)", r"what 'scale\(x\)' takes from the data"),
        ("ns(x, df=2)", "takes from the data"),
        ("I(x - x.mean())", r"what 'x.mean\(\)' takes"),
    ],
)
def test_coefficients_that_subgroups_coded_differently_are_not_compared(term, cause):
    design, options = without_high_men(), {"by": "sex", **GROUPS}
    gaps = sg.decompose_mean(f"y ~ {term} + age", design, **options)
    risks = sg.decompose_survival(
        f"Surv(positive, binary) ~ {term} + age", design, times=1, **options
    )
    for model in gaps.model, risks.model:
        for compare in (
            lambda model: model.contrast("male", "female"),
            lambda model: model.test_equal("sex"),
            lambda model: model.trend("sex", scores={"female": 0, "male": 1}),
        ):
            with pytest.raises(sg.SvygapError, match=f"compared across 'sex', since.*{cause}"):
                compare(model)
        other = model.test_equal("sex", "age")
        slopes = model.tidy().query("term == 'age'").estimate
        assert_allclose(other.tidy().estimate, np.diff(slopes))
        assert "unlike_coding" in [note.code for note in other.notes]
    assert len(gaps.by_covariate().contrast("male", "female").tidy()) == 2


@pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")
def test_a_coding_that_subgroups_share_is_compared():
    design = without_high_men().assign(scaled="scale(x)")
    spline = "ns(age, knots=[50], boundary=[20, 79])"
    for terms in f"relevel(level, 'low') + scaled + {spline}", "0 + level":
        model = sg.decompose_mean(f"y ~ {terms}", design, by="sex", **GROUPS).model
        each = model.tidy().pivot_table("estimate", "term", "sex").dropna()
        found = model.contrast("male", "female").tidy().set_index("term").estimate
        assert_allclose(found[each.index], each["male"] - each["female"])


@pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")
def test_other_results_that_hang_on_a_subgroups_coding_are_not_compared():
    design, options = without_high_men(), {"by": "sex", **GROUPS}
    gaps = sg.decompose_mean("y ~ center(x) * age", design, **options)
    with pytest.raises(sg.SvygapError, match=r"'age'.* cannot be compared"):
        gaps.by_covariate().contrast("male", "female")
    together = gaps.by_covariate({"both": ["x", "age"]}).contrast("male", "female")
    assert_allclose(
        together.tidy().estimate, row(gaps.contrast("male", "female"), "explained").estimate
    )
    shares = sg.decompose_mean("level ~ x", design, family="multinomial", **options)
    with pytest.raises(sg.SvygapError, match="the outcome's first category differs"):
        shares.model.contrast("male", "female")
    growth = decompose_growth(growth_data(), "grams ~ scale(height)", by="level", bandwidth=4)
    with pytest.raises(sg.SvygapError, match="cannot be compared across 'level'"):
        growth.coefficients().contrast("low", "mid")


def test_an_outcome_that_each_subgroup_scales_for_itself_is_warned_of():
    design = design_of(survey_data())
    with pytest.warns(sg.SvygapWarning, match=r"scale\(\) in the outcome.*assign"):
        sg.decompose_mean("scale(y) ~ x", design, by="sex", **GROUPS)
    sg.decompose_mean("z ~ x", design.assign(z="scale(y)"), by="sex", **GROUPS)


def test_options_may_name_a_covariate_of_the_fuller_model_only():
    data, models = growth_data(), {"a": "grams ~ gain", "b": "grams ~ gain + height"}
    options = {"times": [25, 30], "bandwidth": 3, "compare": "b"}
    nested = decompose_growth(data, models, time_constant="height", **options).tidy()
    for name, constant in ("a", None), ("b", "height"):
        alone = decompose_growth(data, models[name], time_constant=constant, **options).tidy()
        numbers = ["estimate", "std_error"]
        assert_allclose(nested[nested.model == name][numbers], alone[numbers])
    with pytest.raises(sg.SvygapError, match="'level', which is not a covariate"):
        decompose_growth(data, models, time_constant="level", **options)

    gaps = sg.decompose_mean(NESTED, design_of(survey_data()), **GROUPS)
    parts = gaps.by_covariate({"all": ["age", "x", "level"]}).tidy()
    assert_allclose(parts.estimate, gaps.tidy().query("term == 'explained'").estimate)
    with pytest.raises(sg.SvygapError, match="no term 'sex'"):
        gaps.by_covariate({"all": ["age", "sex"]})


def test_a_finding_gives_one_gap_for_all_models_only_if_they_agree_on_it():
    models = {"a": "grams ~ gain", "b": "grams ~ gain + height"}
    smoothed = decompose_growth(
        growth_data(), models, times=36, bandwidth=1, time_constant="height", compare="b"
    )
    assert abs(row(smoothed.contrast("b", "a", by="model"), "total").estimate) > 1
    observed = sg.decompose_mean(NESTED, design_of(survey_data()), **GROUPS)
    for result, gaps in (smoothed, 2), (observed, 1):
        assert " ".join(account.finding(result)).count("a gap of") == gaps
