"""The sparse Jacobian against derivatives in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from svygap.inference.derivatives import jacobian


@pytest.mark.parametrize("density", [0.002, 0.03, 1.0])
def test_every_derivative_is_found_whatever_the_units(density):
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.integers(-9, 9, 300)
    matrix = rng.normal(size=(300, 40)) * (rng.random((300, 40)) < density) / units[:, None]
    values = units * rng.uniform(0.01, 0.02, 300)
    slopes, undefined = jacobian(lambda v: np.exp(v @ matrix), values, units)
    assert not undefined.any()
    assert_allclose(slopes.toarray(), matrix * np.exp(values @ matrix), rtol=1e-12)


def test_derivatives_that_cancel_in_one_move_are_told_apart():
    slopes, _ = jacobian(lambda v: v[:, :35] - v[:, 35:], np.ones(70), np.ones(70))
    assert_allclose(slopes.toarray(), np.vstack([np.eye(35), -np.eye(35)]))


def test_ratios_by_domain_need_a_few_moves_however_many_they_are():
    moves = []

    def ratios(values):
        moves.append(len(values))
        return values[:, ::2] / values[:, 1::2]

    values = np.append(np.arange(1.0, 19_999), [0, 0])
    with np.errstate(all="ignore"):
        slopes, undefined = jacobian(ratios, values, np.ones(20_000))
    assert sum(moves) < 20
    assert np.flatnonzero(undefined).tolist() == [9_999]
    assert_allclose(slopes[[4, 5]][:, [2]].toarray().ravel(), [1 / 6, -5 / 36])
