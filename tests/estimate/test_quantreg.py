import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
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
    assert [panel.get_title() for panel in figure.axes] == ["x", "sex[T.male]"]


def test_only_a_logged_outcome_gives_ratios(design):
    fit = sg.quantreg("log(positive) ~ x", design)
    ratios = fit.tidy(exponentiate=True)["estimate"]
    np.testing.assert_allclose(ratios, np.exp(fit.tidy()["estimate"]))
    with pytest.raises(sg.SvygapError, match="exponentiate"):
        sg.quantreg("y ~ x", design).tidy(exponentiate=True)
