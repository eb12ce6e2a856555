"""The decomposition over time with fixed waves, dropout and dates."""

import json

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.errors import SvygapError, SvygapWarning
from tests.growth import decompose, growth_data
from tests.support import assert_same, design_of, row

START = pd.Timestamp("2020-01-01")
NUMBERS = ["estimate", "std_error"]


def in_waves(waves, mothers=100):
    data = growth_data(mothers=mothers, visits=waves + 1, groups="ab")
    data["week"] = data.groupby("mother").cumcount() + 1
    return data[data["week"] <= waves].reset_index(drop=True)


@pytest.mark.parametrize("waves", [2, 8, 25])
@pytest.mark.parametrize("replicated", [False, True])
def test_each_wave_is_a_decomposition_of_means(waves, replicated):
    design = design_of(in_waves(waves))
    design = design.jackknife() if replicated else design
    result = decompose(design)
    assert result.bandwidths["bandwidth"].tolist() == [0, 0]
    assert result.tidy()["time"].nunique() == waves
    for wave in (1, waves):
        alone = sg.decompose_mean(
            "grams ~ height + gain", design.subset(f"week == {wave}"), group="group", reference="a"
        )
        found = result.tidy().query("time == @wave")
        np.testing.assert_allclose(found[NUMBERS], alone.tidy()[NUMBERS], rtol=1e-6)


def test_a_wave_is_found_despite_rounding():
    data = in_waves(3)
    thirds = decompose(data.assign(week=data["week"] / 3), times=0.333333)
    np.testing.assert_allclose(thirds.tidy()[NUMBERS], decompose(data, times=1).tidy()[NUMBERS])


def test_a_time_between_waves_is_smoothed():
    data = in_waves(8)
    data["grams"] = data["gain"] + data["week"] * (data["group"] == "b")
    data["grams"] += np.random.default_rng(0).normal(0, 1e-3, len(data))
    for rows, options in ((data, {}), (data[data["week"] < 4], {"bandwidth": 0.5})):
        result = decompose(rows, times=2.5, **options)
        assert row(result, "unexplained")["estimate"] == pytest.approx(2.5, abs=1e-3)


def test_a_wave_that_a_group_missed_can_draw_on_the_others():
    data = in_waves(3).query("group == 'a' or week != 2")
    data = data.assign(grams=data["gain"] + data["week"] * (data["group"] == "b"))
    with pytest.warns(SvygapWarning, match="missing at time 2.*Give bandwidth= to draw on other"):
        result = decompose(data)
    assert result.tidy().groupby("time")["estimate"].count().tolist() == [7, 0, 7]
    smoothed = decompose(data, bandwidth=1)
    assert row(smoothed, "unexplained", time=2)["estimate"] == pytest.approx(2)


@pytest.mark.parametrize("role", [{"time_constant": "modifier"}, {"modifier": "modifier"}])
def test_those_who_leave_count_in_full(role):
    data = in_waves(4, mothers=200)
    data["grams"] = 10 * data["modifier"] + data["week"]
    at_risk = (data["modifier"] == 1) & (data["week"] > 1)
    stayed = data[~at_risk | (data["mother"] % 2 == 0)]
    stayed = stayed.assign(weight=stayed["weight"] * (1 + at_risk))
    formula = "grams ~ modifier" if "time_constant" in role else "grams ~ 1"
    found, everyone = (decompose(rows, formula, **role) for rows in map(design_of, (stayed, data)))
    start = sg.mean("grams", design_of(data).subset("week == 1"), by="group").contrast("b", "a")
    for result in (found, everyone):
        totals = result.tidy().query("term == 'total'")
        np.testing.assert_allclose(totals[NUMBERS], [start.tidy()[NUMBERS].iloc[0].tolist()] * 4)


@pytest.fixture(scope="module")
def days():
    data = growth_data(groups="ab")
    return data.assign(week=(7 * data["week"]).round())


@pytest.mark.parametrize(
    "stored",
    [
        lambda dates: dates,
        lambda dates: dates.astype("datetime64[s]"),
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.date.astype("date32[pyarrow]"),
        lambda dates: dates.dt.tz_localize("America/New_York"),
        lambda dates: dates.dt.to_period("D"),
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
    ],
)
def test_dates_count_in_days(days, stored):
    dated = days.assign(week=stored(START + pd.to_timedelta(days["week"], unit="D")))
    times = ["2020-06-29", pd.Timestamp("2020-08-28")]
    found = decompose(dated, times=times, bandwidth=pd.Timedelta(weeks=2))
    plain = decompose(days, times=[180, 240], bandwidth=14)
    np.testing.assert_allclose(found.tidy()[NUMBERS], plain.tidy()[NUMBERS], rtol=1e-8)
    assert found.tidy()["time"].unique().tolist() == list(map(pd.Timestamp, times))
    assert found.test(time=times[0]).p_value == pytest.approx(plain.test(time=180).p_value)


def test_durations_count_in_days(days):
    elapsed = days.assign(week=pd.to_timedelta(days["week"], unit="D"))
    assert_same(decompose(elapsed, times=pd.Timedelta(weeks=30)), decompose(days, times=210))


def test_a_result_over_dates_shows_itself(days, tmp_path):
    dated = days.assign(week=START + pd.to_timedelta(days["week"], unit="D"))
    result = decompose(dated)
    first = str(result.tidy()["time"].min().date())
    assert f"constant over week {first}, " in repr(result)
    assert f"For b at week {first}" in " ".join(result._finding())
    assert first in repr(result.coefficients())
    assert result.plot().get_xlabel() == "Week"
    sg.write_report({"dated": result}, tmp_path)
    assert any(first in json.dumps(json.loads(f.read_text())) for f in tmp_path.rglob("*.json"))
    with pytest.raises(SvygapError, match="one or more dates"):
        decompose(dated, times=30)
    with pytest.raises(SvygapError, match=r"Choose times from 2020-04-\d\d to 2020-10-\d\d\.$"):
        decompose(dated, times="2021-01-01")
    with pytest.raises(SvygapError, match="impossible date"):
        decompose(days.assign(week="2020-02-31"))


def test_months_are_dates_and_contrasts_take_them_as_text():
    data = in_waves(3)
    monthly = decompose(data.assign(week=data["week"].map("2020-0{}".format)))
    change = monthly.contrast("2020-03", "2020-01-01")
    expected = decompose(data).contrast(3, 1).tidy()[NUMBERS]
    np.testing.assert_allclose(change.tidy()[NUMBERS], expected)
    assert set(change.tidy()["time"]) == {"2020-03-01 - 2020-01-01"}
    assert "00:00" not in repr(change)
    assert len(monthly.contrast("explained", "unexplained").tidy()) == 3


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %Y"])
def test_other_written_dates_are_to_be_converted(form):
    data = in_waves(3)
    text = pd.to_datetime(data["week"].map("2020-0{}".format)).dt.strftime(form)
    with pytest.raises(SvygapError, match=r"Dates can serve as time.*pandas.to_datetime"):
        decompose(data.assign(week=text))
    found = decompose(data.assign(week=pd.to_datetime(text, format=form)))
    np.testing.assert_allclose(found.tidy()[NUMBERS], decompose(data).tidy()[NUMBERS])


def test_the_default_times_are_those_of_scheduled_visits():
    data = in_waves(4, mothers=300)
    late = np.random.default_rng(0).normal(0, 0.5, len(data))
    parts = decompose(data.assign(week=12 * (data["week"] - 1) + late)).tidy()
    np.testing.assert_allclose(parts["time"].unique(), [0, 12, 24, 36])
    assert parts["std_error"].notna().all()


def test_a_modifier_that_changes_has_the_shares_of_each_wave():
    data = in_waves(4, mothers=300)
    chance = 0.3 + 0.12 * data["week"] * (data["group"] == "b")
    data["modifier"] = 1 * (np.random.default_rng(0).random(len(data)) < chance)
    data["grams"] += 500 * data["modifier"]
    found = decompose(design_of(data), modifier="modifier").tidy()
    crossed = decompose(design_of(data), "grams ~ (height + gain) * modifier").tidy()
    np.testing.assert_allclose(
        found[found["term"].isin(crossed["term"])][NUMBERS], crossed[NUMBERS]
    )


def test_a_modifier_that_changes_has_smooth_shares_between_waves():
    data = growth_data(mothers=300, groups="ab")
    chance = 0.3 + 0.02 * (data["week"] - 16) * (data["group"] == "b")
    data["modifier"] = 1 * (np.random.default_rng(0).random(len(data)) < chance)
    data["grams"] = 2 * data["modifier"]
    options = {"formula": "grams ~ 1", "times": [20, 38], "bandwidth": 4}
    found, plain = (decompose(data, **options, modifier=z).tidy() for z in ("modifier", None))
    np.testing.assert_allclose(*(t.query("term == 'total'")[NUMBERS] for t in (found, plain)))


@pytest.mark.parametrize(
    "role", [{"formula": "grams ~ flag"}, {"formula": "grams ~ 1", "modifier": "flag"}]
)
def test_a_rare_level_counts_subjects_and_not_visits(role):
    data = in_waves(8)
    data["flag"] = 1 * ((data["mother"] < 12) | (data["mother"] >= 140))
    with pytest.warns(SvygapWarning, match="'flag' is 1 for .* only 12 subjects of 'a'"):
        decompose(data, times=3, **role)


def test_events_are_counted_at_each_wave():
    data = in_waves(4, mothers=200)
    data["ill"] = 1 * ((data["mother"] + 4 * data["week"]) % 16 < np.where(data["week"] == 2, 1, 6))
    with pytest.warns(SvygapWarning, match="At time 2, fewer than 30 subjects.*wider bandwidth"):
        decompose(data, "ill ~ gain")
    total = row(decompose(data, "ill ~ gain", bandwidth=1), "total", time=2)
    assert abs(total["estimate"]) < 2 * total["std_error"]
