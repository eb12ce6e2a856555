"""Bad input to the decomposition over time, and times with too little data."""

import numpy as np
import pytest

import svygap as sg
from svygap.errors import SvygapError, SvygapWarning
from tests.growth import decompose, growth_data
from tests.support import design_of, row


@pytest.fixture
def visits():
    return growth_data(mothers=80, groups="ab")


def missing_times(result, column="estimate"):
    parts = result.tidy()
    return parts["time"][parts[column].isna()].unique().tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"bandwidth": bad}, "bandwidth must be a positive number")
            for bad in (0, -1, np.nan, np.inf, True, "auto", [1, 2], {"a": 1, "b": 0})
        ),
        ({"bandwidth": {"a": 1, "B": 1}}, "no entry for the group 'b'"),
        ({"times": [30, 45]}, "time 45 is outside the range that all the groups cover"),
        *(({"times": bad}, "finite numbers") for bad in ([], [np.nan], "late")),
        ({"time": "level"}, "time column 'level' must be numeric"),
        ({"smoother": "cubic"}, "smoother must be one of"),
        ({"time": "weeks"}, "Did you mean 'week'"),
        ({"subject": "week"}, "must all be different"),
        ({"modifier": "gain"}, "modifier 'gain' is in the formula"),
        ({"modifier": "level", "modifier_kind": "continuous"}, "must be numeric"),
        ({"modifier": "level", "modifier_kind": "factor"}, "modifier_kind must be one of"),
        ({"modifier": "level", "modifier_bandwidth": 1}, "continuous modifier alone"),
        ({"modifier": "weight", "modifier_bandwidth": 0}, "must be a positive number"),
        ({"modifier_kind": "discrete"}, "give modifier= too"),
        ({"time_constant": "gain"}, "changes over time in 160 subjects"),
        ({"time_constant": ["heigth"]}, "Did you mean 'height'"),
        ({"formula": "grams ~ 0 + gain"}, "needs its intercept"),
        ({"formula": "grams ~ gain + group"}, "group variable"),
        ({"formula": "level ~ gain"}, "outcome 'level' must be numeric"),
    ],
)
def test_a_bad_option_is_refused(visits, options, message):
    with pytest.raises(SvygapError, match=message):
        decompose(visits, **options)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("group", "b", "more than one group"), ("psu", 3, "more than one PSU")],
)
def test_a_subject_in_two_places_is_refused(visits, column, value, message):
    visits.loc[0, column] = value
    with pytest.raises(SvygapError, match=f"subject 0 of 'mother'.*{message}"):
        decompose(design_of(visits))


def test_a_modifier_level_must_occur_in_every_group(visits):
    for group in "ab":
        data = visits[(visits["group"] != group) | (visits["level"] != "low")]
        with pytest.raises(SvygapError, match=f"level 'low' of the modifier.*group '{group}'"):
            decompose(data, modifier="level")


def test_the_reference_must_support_each_level_of_the_modifier(visits):
    absent = (visits["group"] == "a") & (visits["modifier"] == 1) & (visits["level"] == "low")
    with pytest.raises(SvygapError, match="Where 'modifier' is 1, the term.*low"):
        decompose(visits[~absent], "grams ~ level", modifier="modifier")


def test_the_default_grid_stays_within_the_shared_range(visits):
    late = visits["week"] > 34
    data = visits[np.where(visits["group"] == "a", ~late, visits["week"] > 22)]
    times = decompose(data, bandwidth=2).tidy()["time"].unique()
    assert times.tolist() == list(range(23, 34))
    with pytest.raises(SvygapError, match="no time in common"):
        decompose(visits[late == (visits["group"] == "a")])


def test_few_waves_have_no_rule_for_a_bandwidth(visits):
    waves = visits.assign(week=visits["week"] // 10)
    with pytest.raises(SvygapError, match="at least 6 distinct values.*Give bandwidth="):
        decompose(waves, times=2.5)
    with pytest.raises(SvygapError, match="too few subjects or times"):
        decompose(visits.assign(week=1), bandwidth="cv")


@pytest.mark.parametrize("replicated", [False, True])
def test_a_time_with_little_data_is_missing(replicated):
    data = growth_data(mothers=150)
    data = data[(data["group"] != "b") | ~data["week"].between(26, 34)]
    design = design_of(data).jackknife() if replicated else data
    with pytest.warns(SvygapWarning, match="'b' are missing at time 30: too little data"):
        result = decompose(design, times=[20, 30, 38], bandwidth=0.7)
    parts = result.tidy(interval="simultaneous")
    assert (parts["estimate"].isna() == ((parts["group"] == "b") & (parts["time"] == 30))).all()
    assert missing_times(result, "std_error") == missing_times(result.coefficients()) == [30]
    assert "constant over week 20, 38" in repr(result)


def test_a_result_with_no_estimate_still_shows_itself(visits):
    with pytest.warns(SvygapWarning, match="too little data"):
        result = decompose(visits, bandwidth=1e-3)
    assert result.tidy()["estimate"].isna().all()
    assert "no time at which to test" in repr(result)
    assert result._finding() == ()
    assert result.plot(interval="simultaneous").get_title() == "b"


def test_many_rows_of_few_subjects_are_too_little(visits):
    few = visits[(visits["week"] < 30) | (visits["mother"] % 80 < 5)]
    with pytest.warns(SvygapWarning, match="missing at time 36"):
        result = decompose(few.loc[few.index.repeat(10)], times=[22, 36], bandwidth=2)
    assert missing_times(result) == [36]


@pytest.mark.parametrize("bandwidth", [1, 3])
def test_a_level_is_not_predicted_from_distant_times(visits, bandwidth):
    gone = (visits["group"] == "a") & (visits["level"] == "low") & (visits["week"] > 22)
    with pytest.warns(SvygapWarning, match="missing at time 38"):
        result = decompose(visits[~gone], "grams ~ level", times=[20, 38], bandwidth=bandwidth)
    assert missing_times(result) == [38]


@pytest.mark.parametrize("until", [0, 22])
@pytest.mark.parametrize("smoother", ["linear", "constant"])
def test_the_comparison_group_may_lack_a_level(visits, until, smoother):
    data = visits[(visits["group"] == "a") | (visits["level"] != "high") | (visits["week"] < until)]
    options = {"times": 38, "bandwidth": 1.5, "smoother": smoother}
    result = decompose(data, "grams ~ level", **options)
    alone = decompose(data.assign(low=data["level"] == "low"), "grams ~ low", **options)
    for column in ("estimate", "std_error"):
        assert row(result, "observed")[column] == pytest.approx(row(alone, "observed")[column])
    curves = result.coefficients().tidy()
    assert (curves["estimate"].isna() == (curves["group"] == "b")).all()


def test_failing_replicates_cost_one_time_its_standard_errors():
    data = growth_data(groups="ab")
    # Late on, the reference group has the level "low" in one PSU alone, which BRR often drops.
    home = (data["stratum"] == 0) & (data["psu"] == 1)
    late = data["week"] > 33
    data.loc[(data["group"] == "a") & late, "level"] = np.where(home, "low", "mid")[
        (data["group"] == "a") & late
    ]
    data.loc[late & (data["level"] == "high"), "level"] = "mid"
    data["week"] += 100 * late
    with pytest.warns(SvygapWarning, match="Standard errors are missing at time 137"):
        result = decompose(design_of(data).brr(), "grams ~ level", times=[25, 137], bandwidth=3)
    assert missing_times(result) == []
    assert missing_times(result, "std_error") == [137]
    assert np.isfinite(row(result, "total", time=137)["std_error"])


def test_modifier_values_that_the_groups_do_not_share_are_not_extrapolated():
    data = growth_data(groups="ab", continuous=True)
    data["modifier"] += 2 * (data["group"] == "b")
    with pytest.warns(SvygapWarning, match="over 20% of the rows have values of 'modifier'"):
        result = decompose(data, times=30, modifier="modifier")
    assert missing_times(result) == [30]


def test_an_outlying_modifier_value_costs_no_time():
    data = growth_data(groups="ab", continuous=True)
    before = row(decompose(data, times=30, modifier="modifier"), "unexplained")
    data.loc[data["mother"] == 200, "modifier"] = 1e4
    after = row(decompose(data, times=30, modifier="modifier"), "unexplained")
    assert abs(after["estimate"] - before["estimate"]) < 0.2 * before["std_error"]


def test_rows_without_a_time_or_a_subject_are_left_out(visits):
    visits["mother"] = visits["mother"].astype(float)
    visits.loc[0, "week"] = visits.loc[9, "mother"] = np.nan
    result = decompose(sg.SurveyDesign(visits), times=30)
    assert any("week 1, mother 1" in note for note in result.notes)
