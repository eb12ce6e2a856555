"""The decomposition over time against closed forms, plain least squares and known curves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
from svygap.errors import SvygapWarning
from tests.growth import decompose, growth_data, true_parts
from tests.support import assert_same, design_of, row

TIMES = {"times": [25, 30, 35], "bandwidth": 2}


@pytest.fixture(scope="module")
def visits():
    return growth_data()


def local_fit(data, week, bandwidth, across=1.0):
    """μ and b for `grams ~ height + gain`, by local-linear least squares at one time."""
    kernel = (data["weight"] * stats.norm.pdf(data["week"], week, bandwidth) * across).to_numpy()
    x, root = data[["height", "gain"]].assign(one=1).to_numpy()[:, [2, 0, 1]], np.sqrt(kernel)
    u = (data[["week"]] - week).to_numpy()
    terms = np.hstack([x, x * u]) * root[:, None]
    b = np.linalg.lstsq(terms, data["grams"] * root, rcond=None)[0]
    return np.linalg.lstsq(terms[:, [0, 3]], x * root[:, None], rcond=None)[0][0], b[:3]


def test_two_waves_worked_by_hand():
    # In "a", y = t x; in "b", y = t x + 1 and x is higher by 2.
    data = pd.DataFrame(
        [(f"{g}{i}", g, t, i + 2 * (g == "b")) for g in "ab" for i in range(11) for t in (1, 3)],
        columns=["mother", "group", "week", "x"],
    ).assign(y=lambda d: d["week"] * d["x"] + (d["group"] == "b"))
    parts = decompose(data, "y ~ x", bandwidth=0.1).tidy()
    assert parts["time"].unique().tolist() == [1, 3]
    expected = [[5, 8, 7, 3, 2, 1, 200 / 3], [15, 22, 21, 7, 6, 1, 600 / 7]]
    np.testing.assert_allclose(parts["estimate"], np.ravel(expected), rtol=1e-12)


def test_each_group_has_its_own_bandwidth_and_weights(visits):
    result = decompose(design_of(visits), times=30, bandwidth={"a": 2, "b": 3, "c": 4})
    assert result.bandwidths["bandwidth"].tolist() == [2, 3, 4]
    (_, b_a), (mean_c, b_c) = (
        local_fit(visits[visits["group"] == g], 30, h) for g, h in (("a", 2), ("c", 4))
    )
    unexplained = row(result, "unexplained", group="c")["estimate"]
    assert unexplained == pytest.approx(mean_c @ (b_c - b_a), rel=1e-10)
    curves = result.coefficients().tidy()
    np.testing.assert_allclose(curves[curves["group"] == "c"]["estimate"], b_c, rtol=1e-10)


def test_a_kernel_over_all_times_is_the_mean_decomposition(visits):
    formula, design = "grams ~ height + gain + level", design_of(visits)
    pooled = sg.decompose_mean(formula, design, group="group", reference="a")
    assert_same(decompose(design, formula, times=30, bandwidth=1e8, smoother="constant"), pooled)


def test_a_continuous_modifier_averages_product_kernels_over_each_groups_values():
    data = growth_data(mothers=60, groups="ab", continuous=True)
    a, b = (data[data["group"] == g] for g in "ab")

    def mean(averaged, composed, fitted):
        def at(rows, z):
            return local_fit(rows, 30, 4, stats.norm.pdf(rows["modifier"], z, 0.6))

        mothers = averaged.drop_duplicates("mother")
        shares = mothers.groupby("modifier")["weight"].sum() / mothers["weight"].sum()
        return sum(p * at(composed, z)[0] @ at(fitted, z)[1] for z, p in shares.items())

    options = {"modifier": "modifier", "modifier_bandwidth": 0.6}
    result = decompose(design_of(data), times=30, bandwidth=4, **options)
    reference, between, expected = mean(a, a, a), mean(b, a, a), mean(b, b, a)
    for term, value in {
        "explained_modifier": between - reference,
        "explained_covariates": expected - between,
        "unexplained": mean(b, b, b) - expected,
    }.items():
        # The fits are interpolated between points of a grid.
        assert abs(row(result, term)["estimate"] - value) < 0.01 * row(result, term)["std_error"]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("trending", [False, True])
def test_known_fetal_growth_is_recovered(continuous, trending):
    data = growth_data(mothers=4000, groups="ab", continuous=continuous, trending=trending)
    result = decompose(
        sg.SurveyDesign(data, weights="weight"),
        times=[30, 35],
        modifier="modifier",
        time_constant="height",
    )
    parts = result.tidy()
    for week in (30, 35):
        for term, truth in true_parts(week, trending=trending).items():
            found = row(parts, term, time=week)
            assert abs(found["estimate"] - truth) < 3 * found["std_error"] < abs(truth) / 2


def test_the_constant_smoother_warns_of_a_covariate_that_takes_up_the_trend():
    data = growth_data(mothers=600, groups="ab", trending=True)
    options = {**TIMES, "modifier": "modifier"}
    with pytest.warns(SvygapWarning, match="some of the outcome's trend.*smoother='linear'"):
        biased = row(decompose(data, **options, smoother="constant"), "explained", time=30)
    right = row(decompose(data, **options, smoother="linear"), "explained", time=30)
    truth = true_parts(30, trending=True)["explained"]
    assert abs(right["estimate"] - truth) < 2 * right["std_error"] < abs(biased["estimate"] - truth)


def test_the_subject_is_the_psu_unless_the_design_has_psus(visits):
    by_subject = sg.SurveyDesign(visits, psu="mother")
    taylor = decompose(by_subject, **TIMES)
    assert set(taylor.tidy()["df"]) == {449}
    assert_same(decompose(visits, **TIMES), taylor)
    assert_same(decompose(sg.SurveyDesign(visits), **TIMES), taylor)
    resampled = decompose(sg.SurveyDesign(visits).bootstrap(200, seed=1), **TIMES)
    assert_same(resampled, decompose(by_subject.bootstrap(200, seed=1), **TIMES))
    ratio = resampled.tidy()["std_error"] / taylor.tidy()["std_error"]
    assert ratio[taylor.tidy()["term"] != "percent_explained"].between(0.85, 1.15).all()
    assert set(decompose(design_of(visits), **TIMES).tidy()["df"]) == {12}


def test_the_test_of_constancy_is_that_of_the_changes(visits):
    result = decompose(visits, **TIMES)
    change = row(result.contrast(35, 25), "unexplained", group="b")
    two = result.test_constant(group="b", time=[25, 35])
    assert (two.statistic, two.p_value) == pytest.approx(
        (change["statistic"] ** 2, change["p_value"])
    )
    assert result.test_constant().df_numerator == 4
    with pytest.raises(sg.SvygapError, match="two times or more"):
        result.test_constant(time=30)


def test_a_growing_gap_is_told_from_a_constant_one():
    data = growth_data(mothers=300, groups="ab")
    noise = np.random.default_rng(0).normal(size=len(data))
    for slope, constant in ((0.0, True), (0.05, False)):
        y = noise + (data["group"] == "b") * (1 + slope * data["week"])
        result = decompose(data.assign(grams=y), times=np.linspace(18, 39, 100), bandwidth=2)
        assert result.test_constant().df_numerator == 4
        assert (result.test_constant().p_value > 0.01) == constant
        assert result.test().p_value < 1e-6


def test_tests_suit_the_degrees_of_freedom(visits):
    result = decompose(design_of(visits), bandwidth=2)
    assert (result.test().df_numerator, result.test(group="b").df_numerator) == (6, 5)


def test_bands_lie_between_pointwise_and_bonferroni_limits(visits):
    result = decompose(visits, compare="b", **TIMES)
    limits = [
        row(result.tidy(**options), "unexplained", time=30)["conf_high"]
        for options in ({}, {"interval": "simultaneous"}, {"confidence": 1 - 0.04 / 3})
    ]
    assert limits[0] < limits[1] < limits[2]


def test_plots_show_the_parts_and_the_coefficients(visits):
    result = decompose(visits, modifier="modifier", **TIMES)
    ax = result.plot(interval="simultaneous")
    assert [panel.get_title() for panel in ax.figure.axes] == ["b", "c"]
    assert len(ax.get_legend().get_texts()) == 4
    assert "simultaneous" in ax.get_ylabel()
    ax = result.coefficients().plot()
    assert [panel.get_title() for panel in ax.figure.axes] == ["Intercept", "Height", "Gain"]
    assert "For b at week 25" in " ".join(result._finding())
    assert "covariates and modifier explain" in " ".join(result._finding())


def test_the_scales_of_covariates_and_time_change_nothing(visits):
    moved = visits.assign(gain=1e9 * visits["gain"], height=1e5 + visits["height"])
    moved["week"] = 2000 + moved["week"] / 52
    assert_same(decompose(moved, times=2000 + 30 / 52), decompose(visits, times=30), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:All . results have the same")
def test_imputations_pool(visits):
    results = [decompose(visits.assign(gain=visits["gain"] * k), **TIMES) for k in (1, 2)]
    pooled = sg.pool(results)
    np.testing.assert_allclose(pooled.tidy()["estimate"], results[0].tidy()["estimate"])
    first = row(results[0].coefficients(), "gain", group="a", time=30)["estimate"]
    both = row(pooled.coefficients(), "gain", group="a", time=30)["estimate"]
    assert both == pytest.approx(0.75 * first)


def test_unequal_bandwidths_from_the_data_come_with_a_note(visits):
    for options, noted in (
        ({}, False),
        ({"smoother": "constant"}, True),
        ({"smoother": "constant", "bandwidth": 2}, False),
        ({"bandwidth": {"a": "plugin", "b": "cv", "c": 2}}, True),
    ):
        gap = decompose(visits, times=30, **options)
        assert any("smoothed unequally" in note for note in gap.notes) == noted


@pytest.mark.parametrize("bandwidth", [2, 1e8])
@pytest.mark.parametrize("terms", ["", "+ week", "+ log(week) + I(week ** 2)"])
def test_straight_lines_are_exact_at_the_ends_and_with_unlike_visits(terms, bandwidth):
    data = growth_data(mothers=300, groups="ab")
    is_b = data["group"] == "b"
    data["week"] = 41 - 25 * ((41 - data["week"]) / 25) ** np.where(is_b, 0.8, 1.2)
    data["grams"] = 80 * data["week"] + data["week"] * data["gain"] + is_b * (5 + data["week"])
    first, last = data.groupby("group")["week"].agg(["min", "max"]).agg({"min": max, "max": min})
    times = np.array([first, 30, last - 1])
    parts = decompose(data, f"grams ~ gain {terms}", times=times, bandwidth=bandwidth).tidy()
    np.testing.assert_allclose(parts.query("term == 'unexplained'").estimate, 5 + times, rtol=1e-6)


def test_time_in_the_formula_has_the_trend_as_its_coefficient(visits):
    noise = np.random.default_rng(0).normal(0, 0.01, len(visits))
    data = visits.assign(grams=80 * visits["week"] + visits["gain"] + noise)
    curves = decompose(data, "grams ~ week + gain", **TIMES).coefficients().tidy()
    np.testing.assert_allclose(curves.query("term == 'week'").estimate, 80, atol=0.01)


def test_a_small_group_widens_the_bandwidth():
    data = growth_data(mothers=2000, groups="ab").query("mother < 2060")
    result = decompose(data, times=30)
    assert set(result.bandwidths["rule"]) == {"narrowest with enough visits"}
    near = (data["week"] - 30).abs() <= 2 * result.bandwidths["bandwidth"][1]
    assert 80 < (near & (data["group"] == "b")).sum() < 120
    assert any("To hold enough visits" in note for note in result.notes)


def test_a_thin_time_that_comes_of_dropout_says_so():
    data = growth_data(mothers=300, groups="ab")
    data = data[(data["group"] == "a") | (data["week"] < 30) | (data["mother"] % 14 == 0)]
    with pytest.warns(SvygapWarning, match=r"9\d% of its subjects have had their last.*dropout"):
        decompose(data, times=36, bandwidth=2)


def test_a_time_that_rests_on_few_subjects_is_warned_of():
    data = growth_data(mothers=300, groups="ab")
    data = data[(data["group"] == "a") | (data["week"] < 36) | (data["mother"] % 12 == 0)]
    with pytest.warns(SvygapWarning, match="At time 39, 'b' has so few visits.*wider bandwidth"):
        decompose(data, times=[30, 39], bandwidth=1)
    for week, bandwidth in ((30, 1), (39, 4)):
        found = row(decompose(data, times=week, bandwidth=bandwidth), "total")
        assert abs(found["estimate"] - true_parts(week)["total"]) < 2 * found["std_error"]
