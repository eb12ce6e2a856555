import numpy as np
import pytest

from svygap.solvers.smoothing.cross_validation import left_out_residuals
from svygap.solvers.smoothing.local import LocalRegression, solve
from svygap.solvers.smoothing.plug_in import plug_in_bandwidth, pooled_bandwidth
from tests.growth import decompose, growth_data


def test_the_plug_in_nears_the_optimal_bandwidth():
    rng = np.random.default_rng(0)
    time = rng.uniform(0, 10, 50_000)
    # For y = t² + N(0, 1), θ₂₂ = 4 on the 90% of the range that counts.
    optimal = (9.8 / (2 * np.sqrt(np.pi) * 4 * 0.9 * 49_000)) ** (1 / 5)
    found = plug_in_bandwidth(time, time**2 + rng.normal(size=len(time)))
    assert found == pytest.approx(optimal, rel=0.02)


def test_the_order_of_tied_times_does_not_matter():
    rng = np.random.default_rng(0)
    time = rng.integers(12, 41, 500).astype(float)
    y = np.sin(time / 4) + rng.normal(size=500)
    order = np.argsort(y)
    assert plug_in_bandwidth(time[order], y[order]) == pytest.approx(plug_in_bandwidth(time, y))


def test_visits_in_distant_clusters_have_a_bandwidth():
    rng = np.random.default_rng(0)
    time = rng.choice([0, 50, 100], 2000) + rng.normal(0, 0.3, 2000)
    assert 0 < plug_in_bandwidth(time, time**2 + rng.normal(size=2000)) < 10


def test_an_outcome_without_noise_has_no_bandwidth():
    time = np.arange(50.0)
    assert np.isnan([plug_in_bandwidth(time, time**2), plug_in_bandwidth(time, 0 * time)]).all()


@pytest.mark.parametrize("sloped", [0, 2])
def test_left_out_residuals_are_those_of_refits(sloped):
    rng = np.random.default_rng(0)
    subject, time = np.repeat(np.arange(15), 4), rng.integers(0, 11, 60).astype(float)
    x = np.column_stack([np.ones(60), rng.normal(size=60)])
    y, weights = rng.normal(size=60), rng.uniform(1, 3, 60)
    regression = LocalRegression(
        x, y, time, 0 * time, subject, np.zeros(2, bool), 1 + 0 * y, sloped
    )
    found = left_out_residuals(regression, weights, np.arange(11.0), np.array([2.0]))[0]
    for i in range(60):
        root = np.sqrt(weights * np.exp(-((time - time[i]) ** 2) / 8) * (subject != subject[i]))
        terms = np.column_stack([x, x[:, :sloped] * (time - time[i])[:, None]])
        b = np.linalg.lstsq(terms * root[:, None], y * root, rcond=None)[0][:2]
        assert found[i] == pytest.approx(y[i] - x[i] @ b)


def test_cross_validation_follows_the_roughness_of_each_group():
    data = growth_data(groups="ab")
    noise = np.random.default_rng(0).normal(0, 0.3, len(data))
    data["grams"] = noise + np.sin(data["week"]) * (data["group"] == "a")
    chosen = decompose(data, times=30, bandwidth="cv", smoother="constant").bandwidths
    assert chosen["rule"].tolist() == ["cross-validation"] * 2
    assert 0.1 < chosen["bandwidth"][0] < 0.5
    assert chosen["bandwidth"][1] > 3


@pytest.mark.parametrize("rule", ["plugin", "cv"])
def test_the_linear_smoother_has_one_bandwidth_that_suits_the_roughest_group(rule):
    data = growth_data(mothers=400, groups="ab")
    noise = np.random.default_rng(0).normal(0, 0.3, len(data))
    data["grams"] = noise + np.sin(data["week"]) * (data["group"] == "b")
    one, other = decompose(data, times=30, bandwidth=rule).bandwidths["bandwidth"]
    assert 0.1 < one == other < 0.5


def test_a_singular_system_is_solved_only_within_its_span():
    equations = np.array([[[1.0, 1, 2], [1, 1, 2]], [[1, 1, 2], [1, 1, 3]], [[2, 1, 3], [1, 2, 3]]])
    solution, singular = solve(np.moveaxis(equations, 0, -1), 1e-7)
    np.testing.assert_allclose(solution.T, [[2, 0], [np.nan, np.nan], [1, 1]])
    assert singular.tolist() == [True, True, False]


@pytest.mark.parametrize("cycles", [0.5, 2, 8])
def test_the_pooled_bandwidth_is_the_best_for_a_known_curve(cycles):
    rng, n, speed = np.random.default_rng(0), 4000, 2 * np.pi * cycles / 10
    groups = [(t, np.sin(speed * t) + rng.normal(0, 0.3, n)) for t in rng.uniform(0, 10, (2, n))]
    best = (0.3**2 * 10 / (2 * np.sqrt(np.pi) * n * speed**4 / 2)) ** (1 / 5)
    # At r times the best bandwidth, the mean squared error is (r⁴ + 4/r)/5 times the least.
    ratio = pooled_bandwidth(groups) / best
    assert (ratio**4 + 4 / ratio) / 5 < 1.05


def test_the_pooled_bandwidth_does_not_follow_noise():
    rng = np.random.default_rng(0)
    samples = rng.exponential(3, (20, 3, 500))
    widths = [pooled_bandwidth([(t, t + rng.normal(size=500)) for t in each]) for each in samples]
    assert max(widths) < 1.4 * min(widths)
