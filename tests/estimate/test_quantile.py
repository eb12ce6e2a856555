from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
from tests.support import assert_same, design_of, row

METHODS = {
    "quantile": lambda outcome, design, **options: sg.quantile(outcome, design, **options),
    "quantreg": lambda outcome, design, **options: sg.quantreg(f"{outcome} ~ x", design, **options),
    "decompose": lambda outcome, design, **options: sg.decompose_quantile(
        f"{outcome} ~ x", design, group="group", reference="a", **{"grid": 20, **options}
    ),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
caution = partial(pytest.warns, sg.SvygapWarning)


def test_a_quantile_is_the_smallest_value_whose_share_reaches_the_level():
    data = pd.DataFrame({"y": [30, 10, 20, 40], "w": [0.3, 0.1, 0.2, 0.4]})
    with caution(match="Fewer than 10 rows"), caution(match="only 3 degrees"):
        result = sg.quantile("y", sg.SurveyDesign(data, weights="w"), quantiles=[0.61, 0.1, 0.3])
    table = result.tidy()
    assert table[["quantile", "estimate"]].to_numpy().tolist() == [[0.1, 10], [0.3, 20], [0.61, 40]]
    assert table.iloc[2][["std_error", "conf_low", "conf_high"]].isna().all()


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_woodruffs_interval_worked_by_hand(confidence):
    table = sg.quantile("y", pd.DataFrame({"y": range(1, 101)})).tidy(confidence)
    reach = stats.t.ppf((1 + confidence) / 2, 99) * np.sqrt(0.25 / 99)
    assert table["conf_low"][0] == np.ceil(100 * (0.5 - reach))
    assert table["conf_high"][0] == np.ceil(100 * (0.5 + reach))
    assert table["std_error"][0] == pytest.approx((60 - 41) / (2 * stats.t.ppf(0.975, 99)))


def test_a_limit_beyond_the_data_is_infinite():
    with caution(match="Fewer than 10 rows lie beyond quantile 0.02, 0.98"):
        table = sg.quantile("y", pd.DataFrame({"y": range(100)}), quantiles=[0.02, 0.98]).tidy()
    assert table["conf_low"][0] == -np.inf
    assert table["conf_high"][1] == np.inf


def test_each_group_is_a_domain_with_its_own_degrees_of_freedom(data):
    design = design_of(data[(data["sex"] == "male") | (data["stratum"] < 9)])
    table = sg.quantile("y", design, by=["sex", "level"], quantiles=[0.25, 0.5]).tidy()
    assert table["df"].nunique() == 2
    alone = sg.quantile("y", design.subset("sex == 'female' and level == 'mid'")).tidy().iloc[0]
    within = row(table, "quantile", sex="female", level="mid", quantile=0.5)
    pd.testing.assert_series_equal(within[alone.index], alone, check_names=False)


def test_levels_from_a_range_can_be_looked_up(design):
    result = sg.quantile("y", design, quantiles=np.arange(0.1, 0.5, 0.1))
    assert result.tidy()["quantile"].tolist() == [0.1, 0.2, 0.3, 0.4]


def test_pooled_quantiles_have_t_intervals(data):
    pooled = sg.pool(sg.quantile("y", design_of(data.assign(y=data["y"] + k))) for k in (0, 0.1))
    pd.testing.assert_frame_equal(pooled.tidy(), pooled.tidy(interval="wald"))
    assert "Woodruff" not in repr(pooled)


def test_one_level_is_drawn_by_domain(design):
    ax = sg.quantile("y", design, by="group").plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]


@every_method
@pytest.mark.parametrize("level", [0, 1, 50, -0.1, np.nan, "median", None, [0.5, 1.0]])
def test_a_level_must_be_between_0_and_1(method, level, design):
    with pytest.raises(sg.SvygapError, match="between 0 and 1"):
        method("y", design, quantiles=level)


@pytest.mark.parametrize(
    ("levels", "message"), [([], "at least one"), ([0.5, 0.5], "must all differ")]
)
def test_levels_must_be_given_once(levels, message, design):
    with pytest.raises(sg.SvygapError, match=message):
        sg.quantile("y", design, quantiles=levels)


@every_method
def test_the_outcome_must_be_numeric_and_finite(method, design):
    with pytest.raises(sg.SvygapError, match="'level' must be numeric"):
        method("level", design)
    with pytest.raises(sg.SvygapError, match="infinite in"):
        method("z", design.assign(z=lambda data: data["y"].where(data["age"] > 20, np.inf)))


@every_method
@pytest.mark.parametrize(
    ("outcome", "level", "scheme", "message"),
    [
        ("y", 0.995, None, "Fewer than 10 rows lie beyond quantile 0.995"),
        ("grade", 0.5, None, "'grade' has only 3 distinct values"),
        ("floored", 0.25, None, "the one value 3"),
        ("y", 0.5, sg.SurveyDesign.jackknife, "jackknife gives unreliable"),
    ],
)
def test_cautions_are_warnings_and_notes(method, outcome, level, scheme, message, data):
    design = design_of(data.assign(floored=data["y"].clip(lower=3)))
    with caution() as caught:
        result = method(outcome, scheme(design) if scheme else design, quantiles=level)
    assert any(message in str(warning.message) for warning in caught)
    assert any(message in note for note in result.notes)


@every_method
def test_negative_replicate_weights_count_as_zero(method, data):
    factors = np.random.default_rng(0).uniform(-0.2, 2, (len(data), 9))

    def run(factors):
        columns = {f"r{index}": data["weight"] * factor for index, factor in enumerate(factors.T)}
        design = sg.ReplicateDesign(
            data.assign(**columns), weights="weight", replicates=list(columns), method="sdr"
        )
        return method("y", design, quantiles=0.5)

    result = run(factors)
    assert f"{(factors < 0).sum()} negative replicate weights" in result.notes[0]
    assert_same(result, run(factors.clip(0)), columns=("estimate", "std_error", "conf_low"))


def test_unequal_weights_leave_fewer_rows_beyond_a_level():
    data = pd.DataFrame({"y": np.arange(200), "w": np.tile([1, 1, 1, 20], 50)})
    assert row(sg.quantile("y", data, quantiles=0.9), "quantile").estimate == 179
    with caution(match="Fewer than 10 rows lie beyond quantile 0.9.*their weights"):
        sg.quantile("y", sg.SurveyDesign(data, weights="w"), quantiles=0.9)


def test_coarse_steps_of_the_outcome_get_a_note():
    data = pd.DataFrame({"y": np.arange(5000) % 25})
    assert "is rounded" in sg.quantile("y", data).notes[-2]


def test_a_quantile_at_a_top_code_has_no_interval():
    with caution(match="5.0% of its weight on the one value 950"):
        result = sg.quantile("y", pd.DataFrame({"y": np.arange(1000).clip(0, 950)}), quantiles=0.97)
    assert result.tidy()[["std_error", "conf_low", "conf_high"]].isna().all(axis=None)
