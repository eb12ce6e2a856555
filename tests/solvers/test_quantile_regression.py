import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from svygap.solvers.basis import Basis
from svygap.solvers.compiled import compiled
from svygap.solvers.quantile import regression as quantile_regression
from svygap.solvers.quantile import screening, simplex
from svygap.solvers.quantile.distribution import (
    Distribution,
    PredictedDistribution,
    places_of_quantiles,
)
from svygap.solvers.quantile.regression import QuantileRegression

GRID = (np.arange(20) + 0.5) / 20
seeds = st.integers(0, 10**6)


def loss(x, y, weights, level, coefficients):
    residuals = y - x @ coefficients
    return weights @ (residuals * (level - (residuals < 0)))


def least_loss(x, y, weights, level):
    """By HiGHS on the primal programme, where the solver's own fallback uses the dual."""
    n, p = x.shape
    costs = np.concatenate([np.zeros(p), level * weights, (1 - level) * weights])
    equations = sparse.hstack([x, sparse.eye(n), -sparse.eye(n)])
    bounds = [(None, None)] * p + [(0, None)] * (2 * n)
    return loss(x, y, weights, level, linprog(costs, A_eq=equations, b_eq=y, bounds=bounds).x[:p])


def problem(seed, outcome="continuous", covariates="continuous", rows=120):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 4))
    if covariates == "categorical":
        x = np.column_stack([x[:, :2] > 0, np.eye(3)[rng.integers(3, size=rows), 1:]])
    x = np.column_stack([np.ones(rows), x])[:, covariates == "no intercept" :]
    y = x @ rng.normal(size=x.shape[1]) + rng.standard_t(2, rows)
    y = {"continuous": y, "integer": y.round(), "binary": 1.0 * (y > 0), "zeros": y * (y > 1)}
    chosen = rng.integers(rows // 4, size=rows) if covariates == "duplicated" else np.arange(rows)
    weights = rng.uniform(1, 9, rows) if seed % 2 else np.ones(rows)
    return Basis.of(x[chosen], weights).apply(x[chosen]), y[outcome][chosen], weights


def assert_optimal(x, y, weights, coefficients, indices):
    for index in indices:
        ours = loss(x, y, weights, GRID[index], coefficients[index])
        assert ours == pytest.approx(least_loss(x, y, weights, GRID[index]), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("outcome", ["continuous", "integer", "binary", "zeros"])
@pytest.mark.parametrize("covariates", ["continuous", "categorical", "duplicated", "no intercept"])
@settings(max_examples=5)
@given(seed=seeds)
def test_the_objective_is_that_of_highs(outcome, covariates, seed):
    x, y, weights = problem(seed, outcome, covariates)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(quantile_regression, "by_highs")  # The simplex must manage alone.
        regression = QuantileRegression(x, y, weights, GRID)
        thinned = weights * np.random.default_rng(seed).integers(3, size=len(y))
        refitted = regression.refit(thinned)
    assert_optimal(x, y, weights, regression.coefficients, [seed % 20, 19])
    assert_optimal(x, y, thinned, refitted, [0, seed % 19 + 1])


def test_a_narrow_band_of_many_rows_reaches_the_optimum():
    x, y, weights = problem(1, "integer", rows=1500)
    assert_optimal(x, y, weights, QuantileRegression(x, y, weights, GRID).coefficients, [0, 13])


@pytest.fixture
def screened(monkeypatch):
    """Turns screening on at any size, and gathers whether each try at a level was accepted."""
    accepted, refined = [], screening._refined

    def watched(*arguments):
        planes, solved = refined(*arguments)
        accepted.extend(solved)
        return planes, solved

    def start():
        monkeypatch.setattr(screening, "FEWEST_ROWS", 0)
        monkeypatch.setattr(screening, "ROWS_PER_SQUARED_COLUMN", 0)
        monkeypatch.setattr(screening, "_refined", watched)
        return accepted

    return start


@pytest.mark.parametrize("outcome", ["continuous", "integer", "binary", "zeros"])
@pytest.mark.parametrize("covariates", ["continuous", "categorical", "duplicated", "no intercept"])
@pytest.mark.parametrize("seed", [0, 1])
def test_screening_the_rows_changes_no_fit(outcome, covariates, seed, screened):
    x, y, weights = problem(seed, outcome, covariates, rows=4000)
    thinned = weights * np.random.default_rng(seed).integers(3, size=len(y))
    plain = QuantileRegression(x, y, weights, GRID)
    refitted, accepted = plain.refit(thinned), screened()
    regression = QuantileRegression(x, y, weights, GRID)
    np.testing.assert_allclose(regression.coefficients, plain.coefficients, atol=1e-10)
    np.testing.assert_allclose(regression.refit(thinned), refitted, atol=1e-10)
    assert outcome != "continuous" or sum(accepted) > len(GRID)  # Most of the two grids.


def test_a_misleading_pilot_costs_only_time(screened, monkeypatch):
    x, y, weights = problem(1, rows=1500)
    accepted = screened()
    monkeypatch.setattr(screening, "_subsample", lambda _, shares, draws: shares * (y > 0))
    assert_optimal(x, y, weights, QuantileRegression(x, y, weights, GRID).coefficients, [0, 9, 19])
    assert not all(accepted)


def test_highs_takes_over_where_the_simplex_gives_up(monkeypatch):
    monkeypatch.setattr(simplex, "walk", lambda *_: None)
    x, y, weights = problem(3, "integer")
    assert_optimal(x, y, weights, QuantileRegression(x, y, weights, GRID).coefficients, [0, 9, 19])


def test_the_check_catches_a_basis_that_suits_only_the_shaken_outcome(monkeypatch):
    monkeypatch.setattr(quantile_regression, "_SHAKES", (0.3, 0.1))
    x, y, weights = problem(5)
    assert_optimal(x, y, weights, QuantileRegression(x, y, weights, GRID).coefficients, range(20))


@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1.0), (0.0, 1e-12), (-5e14, 1e12)])
def test_the_origin_and_unit_of_the_outcome_carry_through(shift, factor):
    x, y, weights = problem(7)
    plain = x @ QuantileRegression(x, y, weights, GRID).coefficients.T
    moved = x @ QuantileRegression(x, shift + factor * y, weights, GRID).coefficients.T
    np.testing.assert_allclose((moved - shift) / factor, plain, atol=1e-4)


def test_an_outlier_moves_nothing_once_it_is_above_the_plane():
    x, y, weights = problem(9)
    fits = (QuantileRegression(x, np.append(far, y[1:]), weights, GRID[:15]) for far in (1e3, 1e15))
    np.testing.assert_allclose(*(fit.coefficients for fit in fits), atol=1e-10)


@given(seed=seeds)
def test_of_several_optima_the_same_is_chosen_in_any_order_of_rows(seed):
    x, y, weights = problem(2 * seed, "integer", "categorical", rows=60)
    order, levels = np.random.default_rng(seed).permutation(60), np.array([0.25, 0.5])
    first = QuantileRegression(x, y, weights, levels).coefficients
    second = QuantileRegression(x[order], y[order], weights, levels).coefficients
    np.testing.assert_allclose(first, second, atol=1e-9)


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("is_screened", [False, True])
def test_balanced_factors_get_one_optimum_in_any_order(levels, is_screened, screened):
    if is_screened:
        screened()
    rng, place, weights = np.random.default_rng(0), np.arange(1200), np.ones(1200)
    x, y = np.column_stack([np.eye(levels)[place % levels], place // 6 % 2]), rng.normal(size=1200)
    fits = []
    for order in (rng.permutation(1200) for _ in range(4)):
        basis = Basis.of(x[order], weights)
        fit = QuantileRegression(basis.apply(x[order]), y[order], weights, GRID)
        fits.append(fit.coefficients @ basis.transform.T)
    assert np.ptp(fits, axis=0).max() < 1e-10


def test_weights_that_leave_a_coefficient_undetermined_fail():
    x = np.column_stack([np.ones(6), [1, 1, 1, -1, -1, -1]])
    regression = QuantileRegression(x, np.arange(6.0), np.ones(6), GRID)
    assert np.isnan(regression.refit(np.array([1.0, 1, 1, 0, 0, 0]))).all()
    assert np.isnan(regression.refit(np.zeros(6))).all()


def test_the_solver_is_compiled_without_a_cache_where_none_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compiled(simplex.walk.py_func).stats.cache_path is None
    assert simplex.walk.stats.cache_path


def test_rows_without_weight_are_never_a_quantile():
    distribution = Distribution.of(np.arange(5.0), np.array([0.0, 1, 0, 1, 0]))
    assert distribution.quantile(np.array([0, 0.5, 0.51, 1])).tolist() == [1, 1, 3, 3]


@given(seed=seeds)
def test_quantiles_of_all_groups_at_once_are_those_of_each(seed):
    rng, levels = np.random.default_rng(seed), np.array([0.01, 0.25, 0.5, 0.99])
    edges = np.cumsum([0, *rng.integers(1, 18, size=6)])
    weights = 0.1 * rng.integers(3, size=(3, edges[-1]))
    places = places_of_quantiles(weights.copy(), edges, levels)
    for replicate, group in np.ndindex(3, 6):
        rows = np.arange(*edges[group : group + 2])
        repeated = np.repeat(rows, np.rint(10 * weights[replicate, rows]).astype(int))
        expected = np.quantile(repeated, levels, method="inverted_cdf") if len(repeated) else -1
        np.testing.assert_array_equal(places[replicate, group], expected)


@given(
    seed=seeds,
    rows=st.sampled_from([1, 40, 9000]),
    kind=st.sampled_from(["plain", "tied", "constant", "outlier"]),
)
def test_quantiles_of_predictions_are_those_of_a_full_sort(seed, rows, kind):
    rng = np.random.default_rng(seed)
    x, coefficients = rng.normal(size=(rows, 2)), rng.normal(size=(30, 2))
    if kind == "tied":
        x, coefficients = x.round(), coefficients.round()
    if kind == "constant":
        x, coefficients = np.ones_like(x), 1e6 + 1e-10 * coefficients
    if kind == "outlier":
        x[-1] *= 1e9
    weights, levels = rng.uniform(1, 2, rows), np.array([0.001, 0.31, 0.311, 0.51, 0.999])
    pooled = (coefficients @ x.T).ravel()
    order = np.argsort(pooled)
    shares = np.cumsum(np.tile(weights, 30)[order]) / (30 * weights.sum())
    expected = pooled[order][np.searchsorted(shares, levels)]
    ours = PredictedDistribution(x, weights, coefficients).quantile(levels)
    np.testing.assert_allclose(ours, expected, rtol=1e-13)
