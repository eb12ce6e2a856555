"""`trend` and `test_equal`, against NumPy's polynomial fits and Wald's formula."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from svygap.results import account
from svygap.results.scores import scores_of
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


def test_degrees_of_freedom_add_up_only_across_separate_strata():
    gap = sg.decompose_mean("y ~ x", DESIGN, group="sex", reference="male", by="cycle")
    rates = sg.survey_rates("binary", DESIGN, group="sex", time="cycle")
    for result, key in (sg.mean("y", DESIGN, by="cycle"), "cycle"), (gap, "cycle"), (rates, "time"):
        assert set(result.trend(key).tidy().df) == {DESIGN.df}
        assert set(result.test_equal(key).tidy().df_denominator) == {DESIGN.df - 2}
    assert set(sg.crosstab("cycle", "level", DESIGN).trend("cycle").tidy().df) == {DESIGN.df}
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


def test_pooling_before_or_after_is_the_same():
    noise = np.random.default_rng(0).normal(0, 0.3, (4, len(DATA)))
    each = [sg.mean("y", design_of(DATA.assign(y=DATA.y + e)), by="cycle") for e in noise]
    for step in (lambda r: r.trend("cycle", degree=2), lambda r: r.test_equal("cycle")):
        pd.testing.assert_frame_equal(step(sg.pool(each)).tidy(), sg.pool(map(step, each)).tidy())


def test_a_bare_test_points_to_the_test_of_equality():
    means = sg.mean("y", DESIGN, by="group")
    with pytest.warns(sg.SvygapWarning, match=r"test_equal\('group'\)"):
        bare = means.test()
    assert bare == means.test(null=0) and "test_equal" not in repr(means.test(null=0))
    gap = sg.decompose_mean("y ~ x", DESIGN, group="sex", reference="male", by="cycle")
    assert "test_equal('cycle')" in repr(gap.test())
    assert "test_equal" not in repr(means.contrast("a", "b").test())
