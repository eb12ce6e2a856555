"""`trend` and `test_equal`, against NumPy's polynomial fits and Wald's formula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import svygap as sg
from svygap.results import account
from svygap.results.scores import refusals_among, scores_of
from tests.support import design_of, row, survey_data

CYCLES = ["2011-2012", "2013-2014", "2015-2016", "2017-2020"]
MIDPOINTS = [2012, 2014, 2016, 2018.6]


def with_cycles(seed=0):
    data = survey_data(seed, strata=36, rows_per_psu=15)
    return data.assign(cycle=np.array(CYCLES)[data.stratum % 4], wave=data.age // 20)


DATA = with_cycles()
DESIGN = design_of(DATA)


@pytest.mark.parametrize("design", [DESIGN, DESIGN.jackknife(), DESIGN.bootstrap(50, seed=1)])
def test_each_term_is_the_top_coefficient_of_its_polynomial(design):
    means = sg.mean("y", design, by="cycle")
    centred = np.subtract(MIDPOINTS, 2015)
    weights = np.array([np.polyfit(centred, np.eye(4), degree)[0] for degree in (1, 2, 3)])
    trend = means.trend("cycle", degree=3)
    assert trend.tidy().term.tolist() == ["linear", "quadratic", "cubic"]
    assert_allclose(trend.tidy().estimate, weights @ means.tidy().estimate)
    assert_allclose(trend.vcov(), weights @ means.vcov().to_numpy() @ weights.T)


def areas(*strata, spread=1.0):
    """Means of areas with these numbers of strata, each of which adds the same to a variance."""
    area = np.repeat(np.arange(len(strata)), strata).repeat(2)
    psu = np.arange(len(area))
    y = area + (-1.0) ** psu * np.where(area == 0, spread, 1)
    data = pd.DataFrame({"y": y, "area": area, "psu": psu, "stratum": psu // 2, "weight": 1.0})
    return design_of(data)


@pytest.mark.parametrize(("strata", "spread"), [((2, 30), 1), ((15, 15), 1), ((9, 12), 4)])
def test_two_labels_in_separate_strata_have_the_degrees_of_freedom_of_welch(strata, spread):
    design = areas(*strata, spread=spread)
    means = sg.mean("y", design, by="area")
    sizes = np.add(strata, 1)
    first, second = zip([0, 1], means.tidy().std_error * np.sqrt(sizes), sizes, strict=True)
    difference, welch = means.test_equal("area"), stats.ttest_ind_from_stats(*first, *second, False)
    df = difference.df_denominator
    assert 2 * stats.t.sf(abs(welch.statistic), df + 1) < welch.pvalue
    assert welch.pvalue <= difference.p_value * (1 + 1e-9)
    assert means.trend("area").tidy().df[0] == df
    assert sg.table_one("y: mean", design, by="area").tests().df_denominator[0] == df


def test_many_labels_have_fewer_degrees_of_freedom_than_their_sum():
    means = sg.mean("y", areas(*[9] * 4), by="area")
    # For k labels alike, each with f, the formula is fk² / 2(k − 1).
    assert means.test_equal("area").df_denominator == 9 * 16 / 6 - 2
    # The weights (−3, −1, 1, 3) give f × 20² / 164.
    assert means.trend("area").tidy().df[0] == 9 * 400 // 164


def test_several_labels_keep_the_fewest_degrees_of_freedom_if_one_has_few():
    assert sg.mean("y", areas(7, 30, 30), by="area").test_equal("area").df_denominator == 7 - 1
    with pytest.raises(sg.SvygapError, match="with 2 degrees of freedom"):
        sg.mean("y", areas(2, 2, 30, 30, 30), by="area").test_equal("area")


def test_the_margin_of_an_area_with_few_strata_has_their_degrees_of_freedom():
    design = areas(3, 15, 15)
    margins, means = sg.glm("y ~ C(area)", design).margins("area"), sg.mean("y", design, by="area")
    assert margins.tidy().df.tolist() == [3, design.df, design.df]
    satterthwaite = (1 / 3 + 1 / design.df) ** 2 / (1 / 3**3 + 1 / design.df**3)
    assert margins.trend("area").tidy().df[0] == int(satterthwaite)
    assert_allclose(margins.test_equal("area").p_value, means.test_equal("area").p_value)


def test_a_variance_that_is_small_by_chance_adds_no_degrees_of_freedom():
    assert sg.mean("y", areas(2, 30, spread=0.01), by="area").test_equal("area").df_denominator == 2


def test_degrees_of_freedom_grow_only_across_separate_strata():
    gap = sg.decompose_mean("y ~ x", DESIGN, group="sex", reference="male", by="cycle")
    rates = sg.survey_rates("binary", DESIGN, group="sex", time="cycle")
    table = sg.crosstab("cycle", "level", DESIGN)
    for result, key in (gap, "cycle"), (rates, "time"), (table, "cycle"):
        for derived in result.trend(key), result.test_equal(key):
            assert derived.tidy().df.between(DESIGN.df / 4 + 1, DESIGN.df).all()
    waves = sg.mean("y", DESIGN.subset("wave > 1 or stratum < 20"), by="wave")
    assert waves.trend("wave").tidy().df[0] == waves.tidy().df.min() < DESIGN.df


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([1, 2.5, 10], [1, 2.5, 10]),
        (["9", "10", "12"], [9, 10, 12]),
        (["2015-2016", "2017-2020", "2021-2023"], [2016, 2018.6, 2022.6]),
        (["1999–00", "2005-06"], [2000, 2006]),
        (["2013-2016", "2017-2020", "2021"], [2015, 2019, 2021.5]),
        (list(pd.to_datetime(["1970-01-01", "1974-01-01"])), [1970, 1974]),
        (["high", "low"], [3, 1]),
    ],
)
def test_natural_scores(labels, expected):
    scores = scores_of("key", labels, None, {"key": ("low", "mid", "high")})
    assert_allclose(list(scores.of.values()), expected)


def test_ordered_levels_and_given_scores_agree():
    ranked = DESIGN.assign(level="ordered(level, ['low', 'mid', 'high'])")
    natural = sg.mean("y", ranked, by=["sex", "level"]).trend("level").tidy()
    plain = sg.mean("y", DESIGN, by=["sex", "level"])
    for scores in {"low": 1, "mid": 2, "high": 3}, [3, 1, 2]:
        pd.testing.assert_frame_equal(plain.trend("level", scores=scores).tidy(), natural)
    two = plain.trend("level", scores={"low": 0, "mid": 1})
    assert_allclose(two.tidy().estimate, plain.contrast("mid", "low").tidy().estimate)
    assert "unscored" in [note.code for note in two.notes]


@pytest.mark.parametrize(
    ("by", "options", "message"),
    [
        ("level", {}, "have no order.*scores=.*test_equal"),
        ("levl", {}, "Did you mean 'level'"),
        ("level", {"scores": [1, 2]}, "list 3 numbers"),
        ("level", {"scores": {"lo": 1}}, "Did you mean 'low'"),
        ("level", {"scores": [1, 2, "x"]}, "finite number"),
        ("level", {"scores": [1, 1, 2], "degree": 2}, "needs 3 different scores"),
        ("level", {"scores": [1, 2, 3], "degree": 4}, "degree must be"),
        ("level", {"term": "total"}, "no term 'total'"),
        ("release", {}, "release numbers"),
    ],
)
def test_a_trend_that_makes_no_sense_is_refused(by, options, message):
    design = DESIGN.assign(release="where(sex == 'male', 9, 66)")
    with pytest.raises(sg.SvygapError, match=message):
        sg.mean("y", design, by=["release", "level"]).trend(by, **options)


def test_a_series_that_lacks_a_label_is_warned_of():
    means = sg.mean("y", DESIGN.subset("sex == 'male' or wave < 3"), by=["sex", "wave"])
    with pytest.warns(sg.SvygapWarning, match="1 trend of 2 lacks"):
        trend = means.trend("wave", degree=2)
    assert np.isnan(row(trend, "quadratic", sex="female").estimate)
    assert np.isfinite(row(trend, "quadratic", sex="male").std_error)


def test_a_list_of_scores_follows_the_labels_though_the_first_series_lacks_one():
    design = DESIGN.subset("sex == 'male' or wave > 1").assign(y="3 * wave + x / 1000")
    means = sg.mean("y", design, by=["sex", "wave"])
    with pytest.warns(sg.SvygapWarning, match="lacks"):
        trend = means.trend("wave", scores=sorted(set(DATA.wave)))
    assert_allclose(trend.tidy().estimate, 3, atol=0.01)
    neither = sg.mean("y", design.subset("sex == 'female' or wave < 3"), by=["sex", "wave"])
    with pytest.raises(sg.SvygapError, match="as a mapping"):
        neither.trend("wave", scores=sorted(set(DATA.wave)))


@pytest.mark.parametrize(
    ("order", "expected"),
    [((10, 2, 1), [1, 2, 3]), (("2005-06", "1999-2000"), [1, 2]), (("2001-02", "2005-06"), None)],
)
def test_a_stated_order_yields_only_to_times_that_follow_it(order, expected):
    scores = scores_of("key", order, None, {"key": order})
    assert list(scores.of.values()) == (expected or [2002, 2006])


def test_a_key_takes_the_order_of_its_own_column_and_of_no_other():
    ranked = DESIGN.assign(other="ordered(binary + 2 * (x > 0), [3, 2, 1, 0])", y="wave + x / 1000")
    backwards = ranked.assign(wave="ordered(wave, [3, 2, 1])")
    for design, slope in (ranked, 1), (backwards, -1):
        gap = sg.decompose_mean("y ~ C(other)", design, group="wave", reference=1)
        assert_allclose(gap.trend("group", "unexplained").tidy().estimate, slope, atol=0.01)
        shares = sg.proportion("wave", design, by="other")
        each = shares.tidy().set_index(["other", "category"]).estimate.unstack()
        trend = shares.trend("category").tidy().set_index("other").estimate
        assert_allclose(trend, slope * (each[3] - each[1])[trend.index] / 2)
    words = DESIGN.assign(other="ordered(level, ['low', 'mid', 'high'])")
    with pytest.raises(sg.SvygapError, match="no order"):
        sg.mean("y", words, by=["other", "level"]).trend("level")


@pytest.mark.parametrize(
    ("scores", "codes"),
    [
        ([1, 2, 3, 4, 5, 7, 9], [7, 9]),
        ([1, 2, 14, 15, 77, 99], [77, 99]),
        ([1, 2, 97], [97]),
        ([1, 2, 12, 14, 77, 99], [77, 99]),
        ([0, 10, 20, 30, 99], [99]),
        (range(1, 10), []),
        (range(90, 100), []),
        ([25, 50, 75, 99], []),
        ([97, 98, 99], []),
    ],
)
def test_codes_for_a_refusal_among_scores(scores, codes):
    assert refusals_among(scores) == codes


def test_a_trend_over_codes_for_a_refusal_is_warned_of():
    means = sg.mean("y", DESIGN.assign(code="where(x > 1, 9, wave)"), by="code")
    with pytest.warns(sg.SvygapWarning, match="takes 9 for values of 'code'"):
        means.trend("code")
    rest = means.trend("code", scores={1: 1, 2: 2, 3: 3}).tidy().estimate
    assert_allclose(rest, np.polyfit([1, 2, 3], means.tidy().estimate[:3], 1)[0])


def test_a_key_called_of_is_not_overwritten():
    gap = sg.decompose_mean(
        "y ~ x", DESIGN.assign(of="binary"), group="sex", reference="male", by=["of", "wave"]
    )
    with pytest.raises(sg.SvygapError, match="column 'of'"):
        gap.trend("wave", term=["total", "explained"])


def test_the_bands_of_shares_and_ratios_lie_on_the_scale_of_their_intervals():
    margins = sg.glm("binary ~ x * sex", DESIGN, family="binomial").margins("x", by="sex")
    ratios = margins.contrast("male", "female", ratio=True)
    for result, scale in (margins, special.logit), (ratios, np.log):
        point, band = result.tidy(), result.tidy(interval="simultaneous")
        assert_allclose(scale(band.conf_low) + scale(band.conf_high), 2 * scale(band.estimate))
        assert (band.conf_low < point.conf_low).all() and (point.conf_high < band.conf_high).all()


def wald(result, differences, df):
    gaps = differences @ result.tidy().estimate
    covariance, q = differences @ result.vcov().to_numpy() @ differences.T, len(differences)
    statistic = gaps @ np.linalg.solve(covariance, gaps) * (df - q + 1) / (df * q)
    return stats.f.sf(statistic, q, df - q + 1)


def test_equality_within_each_other_key_and_in_all():
    means = sg.mean("y", DESIGN, by=["sex", "level"])
    test, steps = means.test_equal("level"), np.kron(np.eye(2), np.diff(np.eye(3), axis=0))
    df = means.tidy().groupby("sex").df.min()
    assert_allclose(test.p_value, wald(means, steps, df.min()))
    each = [wald(means, steps[:2], df.female), wald(means, steps[2:], df.male)]
    assert_allclose(test.tidy().p_equal, np.repeat(each, 2))
    assert "equal across level for males: F(2, " in account.finding(test)[1]


def test_equality_is_the_test_of_a_factor_and_of_a_ratio_on_its_scale():
    test = sg.mean("y", DESIGN, by="group").test_equal("group")
    assert_allclose(test.statistic, sg.glm("y ~ group", DESIGN).test("group").statistic, rtol=1e-2)
    ratios = sg.ratio("y", "age", DESIGN, by="sex")
    expected = ratios.contrast("male", "female", ratio=True).tidy().p_value[0]
    assert_allclose(ratios.test_equal("sex").p_value, expected)
    assert sg.proportion("level", DESIGN, by="group").test_equal("group").df_numerator == 4


@pytest.mark.parametrize("key", ["wave", "cycle"])
def test_pooling_before_or_after_is_the_same(key):
    noise = np.random.default_rng(0).normal(0, 0.3, (4, len(DATA)))
    each = [sg.mean("y", design_of(DATA.assign(y=DATA.y + e)), by=key) for e in noise]
    # Across separate strata the degrees of freedom follow the variances, which pooling changes.
    same = ["estimate", "std_error"] if key == "cycle" else slice(None)
    for step in (lambda r: r.trend(key, degree=2), lambda r: r.test_equal(key)):
        before, after = step(sg.pool(each)).tidy(), sg.pool(map(step, each)).tidy()
        pd.testing.assert_frame_equal(before.loc[:, same], after.loc[:, same])


def test_a_bare_test_points_to_the_test_of_equality():
    means = sg.mean("y", DESIGN, by="group")
    with pytest.warns(sg.SvygapWarning, match=r"test_equal\('group'\)"):
        bare = means.test()
    assert bare == means.test(null=0) and "test_equal" not in repr(means.test(null=0))
    gap = sg.decompose_mean("y ~ x", DESIGN, group="sex", reference="male", by="cycle")
    assert "test_equal('cycle')" in repr(gap.test())
    assert "test_equal" not in repr(means.contrast("a", "b").test())
