import numpy as np
import pytest
from scipy import special, stats

from svygap.solvers.rates.counts import Counts
from svygap.solvers.rates.random_walk import GaussianWalk
from svygap.solvers.rates.trend import Prior, sample_trend

NAN = np.nan


def counts(count, population, binomial=False, hidden=range(0)):
    count = np.array(count, dtype=float)
    censored = np.isnan(count) & bool(hidden)
    return Counts(count, np.full(len(count), float(population)), binomial, censored, hidden)


def chance(series, period, eta):
    """The likelihood of one period, from SciPy's distributions."""
    n, y = series.population[period], series.count[period]
    law = stats.binom(n, special.expit(eta)) if series.binomial else stats.poisson(n * np.exp(eta))
    if np.isnan(y):
        return sum(law.pmf(k) for k in series.hidden) if series.hidden else np.ones_like(eta)
    return law.pmf(y)


@pytest.mark.parametrize("binomial", [False, True])
@pytest.mark.parametrize("hidden", [range(0), range(10), range(1, 16)])
def test_likelihood_and_derivatives_are_scipys(binomial, hidden):
    series, eta, h = counts([0, 7, NAN], 12, binomial, hidden), np.linspace(-4, 1, 6), 1e-4
    below, at, above = (
        np.log([chance(series, t, eta + step) for t in range(3)]) for step in (-h, 0, h)
    )
    grid = np.tile(eta, (3, 1))
    np.testing.assert_allclose(np.ptp(series.log_likelihood(grid) - at, axis=1), 0, atol=1e-10)
    score, information = series.derivatives(grid)
    np.testing.assert_allclose(score, (above - below) / (2 * h), atol=1e-6)
    np.testing.assert_allclose(information, (2 * at - above - below) / h**2, atol=1e-5)


def test_the_filter_agrees_with_dense_linear_algebra():
    v, a, h = np.array([[4, 0.3, 0.1, 2], [2, 0, 5, 1], [-3, 0.5, -4, 1]])
    walk = GaussianWalk(-1.0, v[:, None], a[:, None], h[:, None])
    prior, origin = np.minimum.outer(v.cumsum(), v.cumsum()), np.full(4, -1.0)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(a))
    mean = covariance @ (np.linalg.solve(prior, origin) + h)
    np.testing.assert_allclose(walk.mean[:, 0], mean)
    np.testing.assert_allclose(walk.variance[:, 0], np.diag(covariance))
    density = stats.multivariate_normal.logpdf
    mass = density(origin, origin, prior) + h @ origin - a @ origin**2 / 2
    np.testing.assert_allclose(walk.log_mass, mass - density(origin, mean, covariance))
    paths = walk.draw(np.array([40_000]), np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(paths), covariance, atol=0.015)


@pytest.mark.parametrize(
    "series",
    [
        counts([0, 0], 1000),
        counts([1, 5], 1000),
        counts([3, NAN], 1000),
        counts([NAN, 12], 1000, hidden=range(1, 10)),
        counts([NAN, NAN], 1e5, hidden=range(10)),
        counts([20, 14], 20, binomial=True),
    ],
)
def test_two_periods_agree_with_quadrature(series):
    step, draws = 3.0, 20_000
    eta, sigma = np.arange(-30, 15, 0.05), np.arange(0.025, 5, 0.05)
    # The chance of each move on the grid, averaged over σ.
    edges = (np.arange(-len(eta), len(eta)) + 0.5) * 0.05
    moves = np.diff(special.ndtr(edges[:, None] / sigma / step**0.5), axis=0) @ stats.norm.pdf(
        sigma
    )
    first = stats.norm.pdf(eta, -6, 5) * chance(series, 0, eta)
    second = np.convolve(first, moves, "valid") * chance(series, 1, eta)
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    quantiles = np.interp(levels, second.cumsum() / second.sum(), eta + 0.025)

    trend = sample_trend(series, np.array([step]), Prior(-6, 5, 1), draws, np.random.default_rng(0))
    below = (trend.rates[1][:, None] < series.rate(quantiles)).mean(axis=0)
    error = np.sqrt(levels * (1 - levels) / trend.effective_draws)
    assert trend.effective_draws > draws / 2
    assert np.abs((below - levels) / error).max() < 4


def test_huge_counts_are_their_own_rates():
    series = counts([4e9, 1e3, 5e9], 1e11)
    trend = sample_trend(series, np.ones(2), Prior(-6, 5, 1), 1000, np.random.default_rng(0))
    np.testing.assert_allclose(trend.rates.mean(axis=1), series.count / 1e11, rtol=5e-3)
    np.testing.assert_allclose(np.log(trend.rates).std(axis=1), series.count**-0.5, rtol=0.1)
