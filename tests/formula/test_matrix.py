import formulaic
import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.formula import matrix
from svygap.formula.model import Formula

rng = np.random.default_rng(4)
# Sorted, so that no run of rows has all the levels.
DATA = pd.DataFrame(
    {
        "x": rng.normal(size=60),
        "f": pd.Categorical(np.repeat(list("pqrs"), 15)),
        "k": np.arange(60) % 3,
        "y": 0.0,
    }
)


@pytest.fixture(params=["whole", "in runs"], autouse=True)
def runs(request, monkeypatch):
    if request.param == "in runs":
        monkeypatch.setattr(matrix, "_FIRST_ROWS", 26)
        monkeypatch.setattr(matrix, "_RUN_ENTRIES", 0)


@pytest.mark.parametrize(
    "terms",
    [
        "x + f * C(k)",
        "0 + f + f:x",
        "C(f, contr.sum):x + C(k, contr.poly)",
        "C(f, contr.treatment('r')) + center(x)",
        "C(k, [[1, 0], [2, 1], [5, 0]]) + poly(x, 2)",
        "bs(x, df=4):f",
        "bs(x, df=5, include_intercept=True) + cr(x, df=3)",
        "np.vander(x, 3)",
        "x + hashed(f, levels=3)",
    ],
)
def test_the_matrix_is_that_of_formulaic_alone(terms):
    x, coding = Formula(f"y ~ {terms}", DATA.columns).model_matrix(DATA)
    expected = formulaic.model_matrix(terms, DATA).to_numpy(float)
    np.testing.assert_allclose(x, expected, atol=1e-14)
    np.testing.assert_allclose(coding.matrix(DATA[20:]), expected[20:], atol=1e-14)


def test_undefined_values_are_counted_over_all_rows():
    with pytest.raises(sg.SvygapError, match=r"'log\(k\)' is infinite or undefined in 20 rows"):
        Formula("y ~ x + log(k)", DATA.columns).model_matrix(DATA)
