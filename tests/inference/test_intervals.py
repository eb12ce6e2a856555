import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from svygap.inference.bands import simultaneous_reach
from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.intervals import Fieller, LogScale, infer
from svygap.inference.uncertainty import Draws, Linearized, Replicates
from svygap.inference.wald import wald_test


def estimate_of(values, root, df=20.0):
    labels = label_grid(term=range(len(values)))
    root = Linearized(np.array(root, dtype=float))
    return Estimate(labels, np.array(values, dtype=float), root, np.full(len(values), df))


@given(part=st.floats(-5, 5), whole=st.floats(-5, 5), shared=st.floats(-1, 1))
def test_fieller_limits_solve_their_equation_or_are_unbounded(part, whole, shared):
    estimate = estimate_of([part, whole, 0], [[0.5, shared, 0], [0, 0.4, 0]])
    (low,), (high,) = Fieller(*np.array([[2], [0], [1]])).limits(estimate, 0.95)
    t, v = stats.t.ppf(0.975, 20), estimate.covariance()
    if whole**2 <= t**2 * v[1, 1]:
        assert (low, high) == (-np.inf, np.inf)
        return
    assert low < 100 * part / whole < high
    for r in (low / 100, high / 100):
        assert_allclose(
            (part - r * whole) ** 2, t**2 * (v[0, 0] - 2 * r * v[0, 1] + r**2 * v[1, 1])
        )


def test_t_and_log_intervals():
    inference = infer(estimate_of([3, 2], np.diag([1, 0.5])), [LogScale(np.array([1]))], 0.9, None)
    t = stats.t.ppf(0.95, 20)
    assert_allclose(inference.low, [3 - t, 2 * np.exp(-t / 4)])
    assert_allclose(inference.p_value, 2 * stats.t.sf([3, 4 * np.log(2)], 20))


@pytest.mark.parametrize(
    "form", [Draws, lambda s: Replicates(s, np.full(101, 0.01), is_bootstrap=True)]
)
def test_percentile_intervals(form):
    samples = np.arange(-4.5, 96)[:, None]
    estimate = Estimate(label_grid(term=[0]), np.array([45.5]), form(samples), np.array([9.0]))
    inference = infer(estimate, [], 0.9, "percentile")
    assert_allclose(
        [inference.low, inference.high, inference.p_value], [[0.5], [90.5], [2 * 6 / 102]]
    )


def test_the_delta_method_for_a_product():
    product = estimate_of([2, 3], np.diag([0.1, 0.2])).apply(
        lambda v: v[:, :1] * v[:, 1:], label_grid(term=["product"])
    )
    assert_allclose(product.std_error, np.hypot(3 * 0.1, 2 * 0.2), rtol=1e-14)


def test_wald_test_by_hand_counts_a_redundant_value_once():
    # W = (1/1)² + (4e-9/2e-9)² = 5, so F = 19 · 5/(20 · 2).
    test = wald_test(estimate_of([1, 4e-9, 3], [[1, 0, 3], [0, 2e-9, 0]]), "")
    assert (test.df_numerator, test.df_denominator) == (2, 19)
    assert_allclose([test.statistic, test.p_value], [2.375, stats.f.sf(2.375, 2, 19)])


@pytest.mark.parametrize("root", [np.eye(3), np.eye(3)[:2] + 0.1])
def test_wald_test_refuses_more_quantities_than_degrees_of_freedom(root):
    with pytest.raises(sg.SvygapError, match="3 quantities.*2 degrees of freedom"):
        wald_test(estimate_of([1, 2, 4], root, df=2.0), "")


@pytest.mark.parametrize("df", [10.0, 500.0])
def test_a_band_over_independent_points_is_sidaks(df):
    high = simultaneous_reach(estimate_of(np.zeros(8), np.eye(8), df), np.arange(8), 0.95)
    assert_allclose(high, stats.t.ppf((1 + 0.95 ** (1 / 8)) / 2, df), rtol=0.02)


@pytest.mark.filterwarnings("ignore:With only")
def test_one_degree_of_freedom_is_singular(design):
    means = sg.mean("y", design.subset("stratum == 1"), by="sex")
    with pytest.raises(sg.SvygapError, match="with 1 degree of freedom"):
        means.test()
