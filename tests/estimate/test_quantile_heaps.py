"""Quantiles, their regressions and their gaps, on and beside a floor or a top code."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import svygap as sg
from tests.support import row

ROWS, SPREAD = 3000, 0.6
both_ends = pytest.mark.parametrize("sign", [1, -1], ids=["top code", "floor"])
decompose = partial(sg.decompose_quantile, group="group", reference="a", quantiles=0.5)


def incomes(*medians, sign=1):
    """Lognormal scores about a median for each g, top-coded at 5."""
    scores = np.exp(SPREAD * stats.norm.ppf((np.arange(ROWS) + 0.5) / ROWS))
    y = sign * np.minimum(np.outer(medians, scores), 5).ravel()
    return pd.DataFrame({"y": y, "g": np.repeat(np.arange(len(medians)), ROWS)})


def error_of(*medians):
    """Of a sum of independent sample medians, from the lognormal density."""
    return np.linalg.norm(medians) * SPREAD * np.sqrt(np.pi / 2 / ROWS)


def groups(a, b):
    return pd.concat([a.assign(group="a"), b.assign(group="b")], ignore_index=True)


def lacking(result):
    return result.tidy().query("std_error.isna()").term.tolist()


@both_ends
@pytest.mark.parametrize("median", [4.8, 4.95])
def test_a_heap_beside_the_quantile_is_no_part_of_its_density(sign, median):
    data = incomes(2, median, sign=sign)
    gap = decompose("y ~ g", groups(data, data.query("g == 1")))
    for found, right in (
        (row(sg.quantreg("y ~ g", data), "g"), error_of(2, median)),
        (row(sg.quantile("y", data.query("g == 1")), "quantile"), error_of(median)),
        (row(gap, "observed"), error_of(median)),
    ):
        assert found.std_error == pytest.approx(right, rel=0.05)
    # The comparison rows are all alike, so only the fits vary.
    assert row(gap, "expected").std_error == pytest.approx(error_of(median), rel=0.2)


@both_ends
@pytest.mark.parametrize("replicated", [False, True])
def test_a_level_on_a_heap_is_named_and_the_others_keep_their_errors(sign, replicated):
    design = sg.SurveyDesign(incomes(2, 3, 6, sign=sign))
    with pytest.warns(sg.SvygapWarning, match=f"value {5 * sign} at quantile 0.5 where g is 2"):
        fit = sg.quantreg("y ~ C(g)", design.bootstrap(100, seed=0) if replicated else design)
    assert lacking(fit) == ["C(g)[T.2]"]
    errors = fit.tidy().std_error[:2].tolist()
    assert errors == pytest.approx([error_of(2), error_of(2, 3)], rel=0.2 if replicated else 0.05)


def test_an_intercept_far_from_the_heap_that_holds_the_overall_median():
    with pytest.warns(sg.SvygapWarning, match="where g is 1 or g is 2"):
        fit = sg.quantreg("y ~ C(g)", incomes(2, 12, 12))
    assert row(fit, "Intercept").std_error == pytest.approx(error_of(2), rel=0.05)


def test_the_remedy_for_a_fit_on_a_heap():
    data = incomes(2, 6)
    with pytest.warns(sg.SvygapWarning, match="its mean, or the proportion above a threshold"):
        sg.quantreg("y ~ g", data)
    for outcome in ("y", "y > 3"):
        means = data.eval(outcome).groupby(data.g).mean()
        assert row(sg.glm(f"I({outcome}) ~ g", data), "g").estimate == pytest.approx(
            means[1] - means[0]
        )


@pytest.mark.parametrize(
    ("a", "b", "lost"),
    [
        ((12, 12), (2, 2), ["reference", "expected", "total", "explained", "unexplained"]),
        ((2, 2), (12, 12), ["observed", "total", "unexplained"]),
    ],
)
@pytest.mark.parametrize("own", ["sample", "model"])
def test_only_the_parts_that_rest_on_a_heap_lose_their_errors(a, b, lost, own):
    with pytest.warns(sg.SvygapWarning, match="no standard error or test at quantile 0.5"):
        gap = decompose("y ~ g", groups(incomes(*a), incomes(*b)), group_quantiles=own)
    assert lacking(gap) == [*lost, "percent_explained"]
    free = row(gap, "observed" if "reference" in lost else "reference")
    assert free.std_error == pytest.approx(error_of(2) / np.sqrt(2), rel=0.1)


def test_an_expected_quantile_on_a_heap():
    data = groups(incomes(2, 6), incomes(2, 3).query("g == 1"))
    with pytest.warns(sg.SvygapWarning, match="puts 'expected' at group 'b', quantile 0.5 on a"):
        gap = decompose("y ~ g", data)
    assert lacking(gap) == ["expected", "explained", "unexplained", "percent_explained"]


@pytest.mark.parametrize(("start", "level"), [(0, 0.05), (920, 0.5)])
def test_a_heap_is_judged_by_the_sampling_range_of_its_level(start, level):
    y = np.arange(2000.0)
    y[start : start + (190 if start else 160)] = start
    with pytest.warns(sg.SvygapWarning, match=f"one value {start} .* no standard error"):
        assert lacking(sg.quantile("y", pd.DataFrame({"y": y}), quantiles=level)) == ["quantile"]
