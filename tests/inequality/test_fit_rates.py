import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

import svygap as sg
from svygap.inference.estimate import label_grid
from svygap.solvers.rates import trend
from tests.support import assert_same, row


def table(**changes):
    """Two groups in three years."""
    grid = label_grid(race=["a", "b"], year=[2000, 2001, 2002])
    return grid.assign(y=[100, 110, 90, 200, 210, 190], n=1e5).assign(**changes)


def fit(data, **options):
    defaults = {"count": "y", "population": "n", "time": "year", "group": "race"}
    return sg.fit_rates(data, **defaults | {"draws": 1000, "seed": 1} | options)


def estimates(result):
    return result.tidy()["estimate"].to_numpy()


def test_the_result_holds_its_specification():
    table = pd.DataFrame({"year": [1, 2], "deaths": [30, 40], "n": 1000})
    rates = sg.fit_rates(table, count="deaths", population="n", time="year", draws=200, seed=1)
    asked = rates.percent_change().about.specification
    assert (asked.analysis, asked.options["draws"], asked.options["prior_sd"]) == (
        "fit_rates",
        200,
        5,
    )
    assert "table" not in asked.options


def test_a_single_period_with_a_flat_prior_is_the_gamma_posterior():
    data = pd.DataFrame({"race": "a", "year": [2000], "y": 3, "n": 1000})
    rates = fit(data, prior_sd=1000, draws=40_000)
    found = row(rates, "rate")[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    np.testing.assert_allclose(
        found * 1000, [3, *special.gammaincinv(3, [0.025, 0.975])], rtol=0.03
    )
    assert rates.plot().has_data()
    with pytest.raises(sg.SvygapError, match="at least two periods"):
        rates.percent_change()


def test_a_prevalence_above_one_half_is_the_beta_posterior():
    data = pd.DataFrame({"race": "a", "year": [2000], "y": 45, "n": 50})
    rates = fit(data, family="binomial", prior_sd=1000, draws=20_000)
    found = row(rates, "rate")[["estimate", "conf_low", "conf_high"]].to_numpy(float)
    np.testing.assert_allclose(found, [0.9, *special.betaincinv(45, 5, [0.025, 0.975])], atol=0.004)
    assert "per 100,000" not in repr(rates)


def test_zero_counts_work_and_say_what_the_prior_decides():
    rates = fit(table(y=[0, 0, 0, 2, 0, 1]))
    assert 0 < row(rates, "rate", group="a", time=2001)["conf_high"] < 3e-5
    assert "No case is known for race 'a'" in rates.notes[0]
    assert any("few extreme draws" in note for note in rates.group_diff("a").notes)


def test_the_seed_fixes_the_draws_whatever_the_order_of_rows():
    assert_same(fit(table().iloc[::-1]), fit(table()), rtol=0)
    assert not np.array_equal(estimates(fit(table(), seed=2)), estimates(fit(table())))


def test_series_with_the_same_counts_are_independent():
    rates = fit(table(y=100))
    variance = rates.vcov().to_numpy()
    assert abs(variance[0, 3]) < 0.12 * variance[0, 0]


def test_a_tight_prior_on_steps_pools_the_periods():
    rates = fit(table(), prior_step_sd=1e-4)
    np.testing.assert_allclose(estimates(rates), np.repeat([1e-3, 2e-3], 3), rtol=0.01)
    np.testing.assert_allclose(
        estimates(fit(table(), prior_mean=-3, prior_sd=1e-4))[0], np.exp(-3), rtol=1e-3
    )


def test_a_longer_step_is_a_run_of_unobserved_periods():
    full = pd.DataFrame(
        {"race": "a", "year": range(8), "y": [9, 12, 10, *[np.nan] * 4, 30], "n": 1e4}
    )
    with pytest.warns(sg.SvygapWarning, match="4 missing counts taken as unobserved"):
        padded = fit(full, draws=20_000)
    uneven = fit(full.dropna(), draws=20_000)
    assert "unequally spaced; sigma is for a step of 1" in repr(uneven)
    np.testing.assert_allclose(estimates(uneven), estimates(padded)[[0, 1, 2, 7]], rtol=0.01)
    sigma = [rates.diagnostics()["sigma"][0] for rates in (uneven, padded)]
    assert sigma[0] == pytest.approx(sigma[1], rel=0.03)


@pytest.mark.parametrize(
    "periods",
    [
        [5, 10, 15],
        ["9", "10", "11"],
        ["2020/9", "2020/10", "2020/11"],
        list(pd.date_range("2020-01-01", periods=3, freq="7D")),
        list(pd.period_range("2021", periods=3, freq="Y")),
    ],
)
def test_the_unit_and_spelling_of_time_change_nothing(periods):
    rates = fit(table(year=periods * 2))
    np.testing.assert_allclose(estimates(rates), estimates(fit(table())))
    assert rates.tidy()["time"].tolist() == periods * 2
    assert rates.group_diff("a").plot().has_data()
    assert "Over all periods" in repr(rates.group_diff("a"))


def test_an_ordered_categorical_gives_the_order_of_periods():
    names = ["start", "middle", "end"]
    rates = fit(table(year=pd.Categorical(names * 2, names, ordered=True)))
    np.testing.assert_allclose(estimates(rates), estimates(fit(table())))


def test_suppressed_counts_are_neither_zero_nor_ignored():
    data = table(y=[14, np.nan, np.nan, 20, 21, 19])
    with pytest.warns(sg.SvygapWarning, match="suppressed_below"):
        ignored = fit(data)
    censored, positive = (fit(data, suppressed_below=10, zeros_shown=z) for z in (False, True))
    order = [estimates(rates)[2] for rates in (fit(data.fillna(0)), censored, positive, ignored)]
    assert order == sorted(order)
    assert "2 known to be from 0 to 9" in repr(fit(data, suppressed_below=10))


def test_a_table_that_shows_zeros_suppresses_from_one():
    data = table(y=[0, np.nan, np.nan, 20, np.nan, 19], flag=[None, "S", "S", None, "M", None])
    rates = fit(data, suppressed_below=10, suppressed="flag == 'S'")
    assert "1 unobserved; 2 known to be from 1 to 9" in repr(rates)
    assert row(rates, "rate", group="b", time=2001)["estimate"] > 1.5e-4
    data["y Flag"] = data["flag"].map({"S": "Suppressed", "M": "Missing"})
    assert_same(fit(data, suppressed_below=10), rates)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (table(y=[3, np.nan, 12, 20, 21, 19]), {"suppressed_below": 10}, "1 count from 0 to 9"),
        (table(), {"count": "n", "population": "y"}, "more cases than people"),
    ],
)
def test_cautions(data, options, message):
    with pytest.warns(sg.SvygapWarning, match=message):
        fit(data, **options)


def test_a_prior_too_wide_for_an_unobserved_period():
    data = table(y=[5, np.nan, np.nan] * 2)
    with pytest.warns(sg.SvygapWarning), pytest.raises(sg.SvygapError, match="priors are so wide"):
        fit(data, prior_step_sd=1000)


def test_a_poor_approximation_is_reported(monkeypatch):
    monkeypatch.setattr(trend, "_MOST_BATCHES", 1)
    monkeypatch.setattr(trend, "_SHARES", np.array([0.02, 0.01, 0.01, 0.96]))
    with pytest.warns(sg.SvygapWarning, match="worth as few as"):
        rates = fit(table())
    assert (rates.diagnostics()["efficiency"] < 0.1).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (table(y=[1, -2, 3, 4, 5, 6]), {}, "whole number.*is -2 for race 'a', year 2001"),
        (table(y=1.5), {}, "whole number.*is 1.5.*5 more cells"),
        (table(y=np.inf), {}, "whole number"),
        (table(y="Suppressed"), {}, "must be numeric"),
        (table(n=0), {}, "'n' must be positive"),
        (table(n=[1e5] * 5 + [np.nan]), {}, "'n' must be positive.*race 'b', year 2002"),
        (table(n=150), {"family": "binomial"}, "cannot exceed 'n', but is 200"),
        (table(n=500.5), {"family": "binomial"}, "must be whole"),
        (table(), {"group": None}, "several rows for year 2000"),
        (table().drop(4), {}, "no row for race 'b', year 2001"),
        (table(band=list("xxxyyy")), {"age": "band"}, "no row for race 'a', band 'y'"),
        (table(y=[np.nan] * 3 + [1] * 3), {}, "Every count is missing for race 'a'"),
        (table(race=[None, *"aabbb"]), {}, "'race' is missing in 1 row"),
        (table(year=["Jan", "Feb", "Mar"] * 2), {}, "order of the periods"),
        (table(year=["1", "01", "2"] * 2), {}, "one period in two ways"),
        (table().iloc[:0], {}, "no rows"),
        (table(), {"count": "Y"}, "Did you mean 'y'"),
        (table(), {"count": "n"}, "different columns"),
        (table(), {"area": "race"}, "different columns"),
        (table(), {"group": ["race"]}, "one column"),
        (table(), {"time": None}, "time= must name"),
        (table(), {"family": "gamma"}, "family must be"),
        (table(), {"draws": 10}, "draws must be"),
        (table(), {"seed": -1}, "seed must be"),
        (table(), {"prior_sd": 0}, "prior_sd must be a positive"),
        (table(), {"prior_mean": np.nan}, "prior_mean must be a finite"),
        (table(), {"scale": 0}, "scale must be"),
        (table(), {"zeros_shown": True}, "only with suppressed_below"),
        (table(), {"suppressed_below": 1}, "suppressed_below must be"),
        (table(), {"suppressed_below": 10, "suppressed": "y"}, "true or false"),
        (table(), {"suppressed_below": 10, "suppressed": "y < 95"}, "1 row with a count"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(sg.SvygapError, match=message):
        fit(data, **options)


def test_the_scale_is_for_display_only():
    rates = fit(table(y=[1000] * 3 + [2000] * 3, n=1e6))
    gap = rates.group_diff("a")
    assert row(gap, "rate_difference", time=2001)["estimate"] == pytest.approx(1e-3, rel=0.02)
    assert_same(gap.with_scale(1000), gap)
    assert "per 1,000;" in repr(gap.with_scale(1000))
    for scale, options in ((1e5, {}), (1000, {"scale": 1000})):
        panels = gap.plot(relative="rate_ratio", **options).figure.axes
        curves = [next(line for line in p.lines if line.get_marker() == "o") for p in panels]
        heights = [curve.get_ydata()[1] for curve in curves]
        np.testing.assert_allclose(heights, [scale * 1e-3, 2, 1000], rtol=0.02)


def test_every_result_shows_itself_and_pickles():
    rates = fit(table())
    for result in (
        rates,
        rates.group_diff("a"),
        rates.theil(),
        rates.indices(["b", "a"]),
        rates.percent_change(),
    ):
        assert "2002" in repr(result)
        assert "<table" in result._repr_html_()
        assert "95% interval" in " ".join(result._finding())
        assert result.plot().has_data()
        assert_same(pickle.loads(pickle.dumps(result)), result)


def test_a_plot_of_many_series_says_that_it_is_cut_short():
    data = label_grid(race=range(10), year=[1, 2]).assign(y=100, n=1e4)
    gap = fit(data).group_diff(0)
    with pytest.warns(sg.SvygapWarning, match="first 8 of 9"):
        gap.plot()
    assert gap.plot(group=9).get_legend().get_texts()[0].get_text() == "9"
    assert "The tables have 6 more" in " ".join(gap._finding())
    assert len(gap._tables()) == 2
