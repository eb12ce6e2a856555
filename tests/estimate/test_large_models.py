"""Models on more rows than are taken at a time."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.solvers import products
from svygap.solvers.regression.base import Regression
from svygap.solvers.regression.families import resolve_family
from svygap.solvers.regression.glm import Logistic

ROWS, LEVELS = 120_000, 40


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(8)
    x = rng.normal(size=ROWS)
    return pd.DataFrame(
        {
            "x": x,
            "twice": 2 * x,
            "level": rng.integers(LEVELS, size=ROWS),
            "group": (rng.random(ROWS) < 0.3) * 1,
            "y": (rng.logistic(size=ROWS) < x) * 1,
            "w": rng.integers(50, 150, ROWS),
        }
    )


def fit(formula, design):
    return sg.glm(formula, design, family="binomial")


def contributions(formula, design):
    return sg.decompose_mean(formula, design, group="group", reference=0).by_covariate()


@pytest.mark.parametrize("analysis", [fit, contributions])
def test_the_model_matrix_is_held_once(table, analysis):
    design = sg.SurveyDesign(table, weights="w")
    analysis("y ~ x", design.subset("level == 0"))  # What is imported is not counted.
    tracemalloc.start()
    try:
        with pytest.warns(sg.SvygapWarning, match="determine 'twice'"):
            analysis("y ~ x + twice + C(level)", design)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.9 * 8 * ROWS * (LEVELS + 2)


def test_a_streamed_variance_is_the_sandwich(table):
    table = table[:30_000].assign(stratum=lambda d: d.level % 3)
    with pytest.warns(sg.SvygapWarning, match="determine 'twice'"):
        result = fit("y ~ x + twice + group", sg.SurveyDesign(table, weights="w", strata="stratum"))
    tidy = result.tidy().dropna(subset="estimate")
    x, w = np.column_stack([np.ones(len(table)), table.x, table.group]), table.w.to_numpy()
    p = 1 / (1 + np.exp(-x @ tidy.estimate.to_numpy()))
    z = (x.T * w * (table.y.to_numpy() - p)).T @ np.linalg.inv((x.T * w * p * (1 - p)) @ x)
    variance = sum(len(own) * own.var() for _, own in pd.DataFrame(z).groupby(table.stratum))
    np.testing.assert_allclose(z.sum(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(tidy.std_error, np.sqrt(variance), rtol=1e-10)


def test_a_small_true_variance_is_told_from_rounding_in_one_more_fit(table, monkeypatch):
    rng, refit, sizes = np.random.default_rng(1), Regression.refit, []
    data = table[:20_000].assign(y=lambda d: d.x + 1000)
    data = data.assign(**{f"w{r}": data.w * rng.choice([0, 2], len(data)) for r in range(8)})
    design = sg.ReplicateDesign(data, weights="w", replicates=r"w\d", method="brr", df=8)
    monkeypatch.setattr(Regression, "refit", lambda *to: sizes.append(len(to[1])) or refit(*to))
    error = sg.glm("y ~ 1", design).tidy().std_error[0]
    means = [np.average(data.y, weights=data[w]) for w in data.filter(regex="^w")]
    assert error == pytest.approx(np.sqrt(np.mean((np.array(means[1:]) - means[0]) ** 2)))
    assert sizes == [8, 3]


@pytest.mark.parametrize("keeps_table", [True, False])
@pytest.mark.parametrize("size", [1, 2, 5, 6])
def test_the_table_of_products_meets_every_pair_of_columns(size, keeps_table, monkeypatch):
    if not keeps_table:
        monkeypatch.setattr(products, "_TABLE_ENTRIES", 0)
        monkeypatch.setattr(products, "_CACHE_ENTRIES", 0)
    rng, rows = np.random.default_rng(size), slice(7, 200)
    x, v = rng.normal(size=(200, size)), rng.normal(size=(3, 193))
    expected = np.einsum("bi,ij,ik->bjk", v, x[rows], x[rows])
    np.testing.assert_allclose(products.CrossProducts(x)(v, rows, False), expected, atol=1e-4)


def test_exact_products_of_many_columns_allow_negative_multipliers():
    rng = np.random.default_rng(2)
    x, v = rng.normal(size=(90, 40)), rng.random((2, 90)) - [[0], [0.1]]
    expected = np.einsum("bi,ij,ik->bjk", v, x, x)
    np.testing.assert_allclose(
        products.CrossProducts(x)(v, slice(None), True), expected, atol=1e-12
    )


@pytest.mark.parametrize("starts", [1, 3])
@pytest.mark.parametrize(("curvature", "tolerance"), [(None, 1e-12), ("rough", 1e-4)])
def test_a_block_of_logistic_derivatives_has_the_closed_form(starts, curvature, tolerance):
    rng = np.random.default_rng(6)
    x, y, w = rng.normal(size=(70, 4)), rng.integers(2, size=70) * 1.0, rng.normal(1, 1, (3, 70))
    model = Logistic(x, y, np.ones(70), resolve_family("binomial", None))
    parameters = rng.normal(size=(starts, 4))
    p = 1 / (1 + np.exp(-parameters @ x.T))
    score, information = model.derivatives(parameters, w, curvature)
    np.testing.assert_allclose(score, (w * (y - p)) @ x, atol=tolerance)
    if curvature:
        expected = np.einsum("bi,ij,ik->bjk", w * p * (1 - p), x, x)
        np.testing.assert_allclose(information, expected, atol=tolerance)
