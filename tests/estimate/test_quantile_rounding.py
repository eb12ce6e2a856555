"""Quantiles, their regressions and their gaps, for outcomes that are rounded or have large ties."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svygap as sg
from svygap.solvers.quantile.ties import Ties
from tests.support import assert_same, design_of, row, survey_data

decompose = partial(sg.decompose_quantile, "y ~ x", group="group", reference="a", quantiles=0.5)
coarse = partial(pytest.warns, sg.SvygapWarning, match="rounded to steps of about 2")
VARIANCES = {
    "Taylor": lambda design: design,
    "Fay": lambda design: design.brr(fay=0.5),
    "bootstrap": lambda design: design.bootstrap(100, seed=1),
}
every_variance = pytest.mark.parametrize("variance", VARIANCES.values(), ids=VARIANCES)


def pressures(medians, step=2, rows=12_000, spread=17):
    """Normal scores about the medians of groups "a" and "b", dealt to PSUs and then rounded."""
    rng, place = np.random.default_rng(0), np.arange(2 * rows)
    scores = stats.norm.ppf((np.arange(rows) + 0.5) / rows)
    exact = np.concatenate([median + spread * rng.permutation(scores) for median in medians])
    return pd.DataFrame(
        {"stratum": place % 60, "psu": place // 60 % 2, "weight": 1.0, "x": place // 120 % 2}
    ).assign(group=np.repeat(["a", "b"], rows), exact=exact, y=step * np.round(exact / step))


@every_variance
@pytest.mark.parametrize(("medians", "gap"), [((122.9, 123.1), 2), ((121.1, 122.9), 0)])
def test_the_error_of_a_gap_is_that_of_sampling_and_of_rounding(variance, medians, gap):
    design = variance(design_of(pressures(medians)))
    sampling = np.sqrt(np.pi * 17**2 / 12_000)
    error = np.hypot(sampling, gap - (medians[1] - medians[0]))
    with coarse():
        parts = decompose(design, grid=10)
    for found in (
        row(sg.quantile("y", design, by="group").contrast("b", "a"), "quantile"),
        row(sg.quantreg("y ~ group", design), "group[T.b]"),
        row(parts, "total"),
    ):
        assert found.estimate == pytest.approx(gap) and found.p_value > 0.05
        assert found.std_error == pytest.approx(error, rel=0.02)


def test_a_percentile_interval_allows_for_rounding():
    design = design_of(pressures((122.9, 123.1))).bootstrap(100, seed=1)
    found = row(sg.quantreg("y ~ group", design).tidy(interval="percentile"), "group[T.b]")
    assert found.conf_low < 0.2 < found.conf_high


def test_a_gap_of_several_steps_is_found():
    gap = sg.quantile("y", design_of(pressures((122, 128))), by="group").contrast("b", "a")
    assert row(gap, "quantile").p_value < 1e-6


def test_woodruffs_interval_reaches_the_value_below_a_near_miss():
    table = sg.quantile("y", design_of(pressures((123.1, 122.9))), by="group").tidy()
    found = table[["estimate", "conf_low", "conf_high"]].to_numpy().tolist()
    assert found == [[124, 122, 124], [122, 122, 124]]


def test_a_note_leads_to_the_interval_for_the_quantile_before_rounding():
    result = sg.quantile("y", design_of(pressures((122.2, 122.2))))
    assert "use tidy(interval='wald')" in result.notes[-1]
    woodruff, wald = (row(result.tidy(interval=kind), "quantile") for kind in (None, "wald"))
    assert woodruff.conf_low == woodruff.conf_high == 122
    assert wald.conf_low < 122.2 < wald.conf_high


def test_the_remedies_for_coarse_steps():
    data = pressures((122.9, 123.1))
    with coarse() as caught:
        decompose(design_of(data), grid=10)
    assert "its mean, or the proportion above a threshold" in str(caught[0].message)
    for outcome in ("y", "y > 123"):
        gap = sg.decompose_mean(f"I({outcome}) ~ x", design_of(data), group="group", reference="a")
        means = data.eval(outcome).groupby(data.group).mean()
        assert row(gap, "total").estimate == pytest.approx(means["b"] - means["a"])


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_a_body_mass_index_is_not_warned_of(step):
    design = design_of(pressures((27, 29), step, spread=6))
    found = row(decompose(design, grid=20), "total")
    assert found.std_error == pytest.approx(np.sqrt(np.pi * 6**2 / 12_000), rel=0.25)


@every_variance
def test_a_quantile_on_a_floor_has_no_test(variance):
    data = survey_data(rows_per_psu=60)
    design = variance(design_of(data.assign(y=data.y.clip(lower=2))[data.psu < 3]))
    for run in (
        partial(sg.quantile, "y", by="group"),
        partial(sg.quantreg, "y ~ x"),
        partial(decompose, grid=20),
    ):
        with pytest.warns(sg.SvygapWarning, match="no standard error or test at quantile 0.1"):
            table = run(design, quantiles=[0.1, 0.75]).tidy()
        assert table["p_value"].isna().tolist() == (table["quantile"] == 0.1).tolist()


def test_the_order_of_like_rows_and_the_unit_of_the_outcome_change_nothing():
    data = pressures((122.5, 124), step=1, rows=3000)
    run = partial(sg.quantreg, "y ~ group + x")
    fit = run(design_of(data))
    assert "is rounded" in fit.notes[0]
    assert_same(
        run(design_of(data.sample(frac=1, random_state=0).assign(psu=lambda d: -d.psu))), fit
    )
    rescaled = run(design_of(data.assign(y=7 + data.y / 38.67)))
    assert_allclose(38.67 * rescaled.tidy().std_error, fit.tidy().std_error)


def test_steps_are_found_among_finer_values_and_on_any_scale():
    even = np.repeat(np.arange(100.0, 141, 2), 200)
    ties = Ties.of(np.concatenate([even, np.arange(101, 140, 2), np.full(5000, 90)]))
    is_step = np.isin(ties.values, even[200:-200])
    assert set(ties.steps()[is_step]) == {2} and set(ties.steps()[[0, -1]]) == {0}
    logs = Ties.of(np.log(even))
    assert_allclose(logs.steps()[1:-1], np.diff(logs.values)[1:])


def test_offsets_follow_the_keys_across_the_runs_that_are_sorted_apart():
    y, first, last = np.random.default_rng(0).integers([[40], [5], [3]], size=(3, 20_000)) * 1.0
    offsets = Ties.of(y).offsets([first, last])[np.lexsort([first, last, y])]
    assert_allclose(offsets, np.arange(20_000) * (5**0.5 - 1) / 2 % 1 - 0.5, atol=1e-9)


def test_heaps_in_a_continuous_outcome_are_not_steps():
    heaps = np.repeat([0.0, 50, 100], 200)
    ties = Ties.of(np.concatenate([heaps, np.linspace(0.01, 99.9, 2000)]))
    assert ties.matter and not ties.steps().any()
