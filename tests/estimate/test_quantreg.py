from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
from svygap.solvers.quantile import regression as quantile_regression
from tests.support import row

LEVELS = [0.25, 0.5]


@pytest.mark.parametrize("weighted", [True, False])
def test_a_saturated_model_gives_each_cell_its_quantile(data, weighted):
    design = sg.SurveyDesign(data, weights="weight" if weighted else None)
    fit = sg.quantreg("y ~ level * sex", design, quantiles=LEVELS)
    cells = sg.quantile("y", design, by=["level", "sex"], quantiles=LEVELS).tidy()
    predicted = fit.predict(cells[cells["quantile"] == 0.5])
    assert predicted.columns.tolist() == LEVELS
    np.testing.assert_allclose(predicted.to_numpy().ravel(), cells["estimate"], rtol=1e-12)


def test_the_sandwich_approaches_the_variance_in_theory():
    # With y = s(x) e for two values of x, each cell's quantile has variance s² τ(1 − τ)/(n φ²).
    x, levels = np.arange(40_000) % 2, np.array([0.1, 0.5])
    y = (1 + 2 * x) * np.random.default_rng(0).normal(size=len(x))
    table = sg.quantreg("y ~ x", pd.DataFrame({"x": x, "y": y}), quantiles=levels).tidy()
    unit = np.sqrt(levels * (1 - levels) / 20_000) / stats.norm.pdf(stats.norm.ppf(levels))
    np.testing.assert_allclose(table["std_error"], np.outer(unit, [1, 10**0.5]).ravel(), rtol=0.1)


def normal_scores(count):
    return stats.norm.ppf((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize("spread", [0.02, 1, 50])
@pytest.mark.parametrize("level", [0.5, 0.8])
def test_a_small_level_has_the_error_of_its_own_spread(spread, level):
    y = np.concatenate([spread * normal_scores(600), normal_scores(6000)])
    data = pd.DataFrame({"y": y, "g": np.repeat(["a", "b"], [600, 6000])})
    unit = np.sqrt(level * (1 - level)) / stats.norm.pdf(stats.norm.ppf(level))
    errors = sg.quantreg("y ~ 0 + g", data, quantiles=level).tidy()["std_error"]
    np.testing.assert_allclose(errors, unit * np.array([spread, 1]) / [600**0.5, 6000**0.5], 0.04)


def test_the_sandwich_needs_no_right_model():
    # The spread is 1, 4, 1 at x = −1, 0, 1, which no line follows. The slope rests on x = ±1.
    x = np.repeat([-1, 0, 1], 4000)
    data = pd.DataFrame({"x": x, "y": np.where(x == 0, 4, 1) * np.tile(normal_scores(4000), 3)})
    error = row(sg.quantreg("y ~ x", data), "x").std_error
    assert error == pytest.approx(np.sqrt(np.pi / 2 / 8000), rel=0.03)


def test_a_level_with_few_rows_beyond_the_quantile_is_named_and_remedied():
    data = pd.DataFrame({"y": np.tile(np.arange(41.0), 15) + np.arange(615) / 1e4})
    data["g"] = np.repeat(["a", "b", "c"], [41, 164, 410])
    run = partial(sg.quantreg, "y ~ 0 + g")
    with pytest.warns(sg.SvygapWarning, match="0.9 where g is 'a', .* Merge .* nearer 0.5"):
        run(data, quantiles=0.9)
    assert row(run(data), "g[a]").estimate == pytest.approx(data.y[:41].median())
    merged = run(data.replace({"g": {"a": "b"}}), quantiles=0.9)
    assert row(merged, "g[b]").estimate == pytest.approx(np.sort(data.y[:205])[184])


def test_a_thin_cell_of_an_interaction_is_named(data):
    data["old"] = 1 * (data["age"] > 50)
    thinned = data[(data["sex"] == "male") | (data["old"] == 0) | (data.index % 15 == 0)]
    sg.quantreg("y ~ sex + old", thinned)
    with pytest.warns(sg.SvygapWarning, match="where sex is 'female' and old is 1,"):
        sg.quantreg("y ~ sex * old", thinned)


def test_the_remedies_for_a_regression_that_cannot_be_solved(monkeypatch):
    # No input is known to defeat both solvers, so here they give up on a large leverage.
    solve = quantile_regression.QuantileRegression._solve

    def frail(self, *arguments):
        return solve(self, *arguments) * (np.nan if np.abs(self.x).max() > 10 else 1)

    monkeypatch.setattr(quantile_regression.QuantileRegression, "_solve", frail)
    x = np.tile([0.0, 1.0], 201)
    data = pd.DataFrame({"x": [250, *x], "y": [9.0, *(np.repeat(normal_scores(201), 2) + 3 * x)]})
    with pytest.raises(sg.SvygapError, match="could not be solved.*extreme values.*simplify"):
        sg.quantreg("y ~ x", data)
    cleaned = sg.quantreg("y ~ x", sg.SurveyDesign(data).subset("x < 250"))
    np.testing.assert_allclose(cleaned.tidy()["estimate"], [0, 3], atol=1e-12)
    assert row(sg.quantreg("y ~ 1", data), "Intercept").estimate == pytest.approx(data.y.median())


def test_predictions_keep_the_index_and_the_missing_rows(design):
    fit = sg.quantreg("y ~ x", design)
    predicted = fit.predict(pd.DataFrame({"x": [2.0, np.nan]}, index=["p", "q"]))
    assert predicted["p"] == pytest.approx(fit.tidy()["estimate"] @ [1, 2])
    assert np.isnan(predicted["q"])


def test_a_redundant_column_has_no_coefficient(design):
    with pytest.warns(sg.SvygapWarning, match="other terms determine"):
        fit = sg.quantreg("y ~ x + I(2 * x)", design)
    assert fit.tidy()[["estimate", "std_error"]].isna().all(axis=1).tolist() == [False, False, True]
    pd.testing.assert_series_equal(
        fit.predict(design), sg.quantreg("y ~ x", design).predict(design)
    )


def test_rounding_does_not_make_a_zero_coefficient_significant(design):
    with pytest.warns(sg.SvygapWarning, match="distinct values|no standard error"):
        fit = sg.quantreg("binary ~ age", design.brr(fay=0.5), quantiles=0.9)
    assert row(fit, "age")["estimate"] == 0 and np.isnan(row(fit, "age")["p_value"])


def test_a_perfect_fit_has_no_error(design):
    with pytest.warns(sg.SvygapWarning, match="no standard error"):
        table = sg.quantreg("z ~ x", design.assign(z="1 + 2 * x")).tidy()
    np.testing.assert_allclose(table[["estimate", "std_error"]], [[1, np.nan], [2, np.nan]])


@pytest.mark.filterwarnings("ignore:.*rests on the rows of one PSU")
def test_a_replicate_without_a_level_fails(data):
    data["rare"] = (data["stratum"] == 3) & (data["psu"] == 1)
    design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    with pytest.raises(sg.SvygapError, match="replicates failed"):
        sg.quantreg("y ~ rare", design.brr())


def test_each_coefficient_has_a_panel(design):
    figure = sg.quantreg("y ~ x + sex", design, quantiles=LEVELS).plot().figure
    assert [panel.get_title() for panel in figure.axes] == ["x", "Sex: male"]


def test_only_a_logged_outcome_gives_ratios(design):
    fit = sg.quantreg("log(positive) ~ x", design)
    ratios = fit.tidy(exponentiate=True)["estimate"]
    np.testing.assert_allclose(ratios, np.exp(fit.tidy()["estimate"]))
    with pytest.raises(sg.SvygapError, match="exponentiate"):
        sg.quantreg("y ~ x", design).tidy(exponentiate=True)
