"""Supplied replicates that are right draw no warning. Those that are wrong are in remedies/."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.replicate_data import (
    OPTIONS,
    build,
    by_hand,
    error_of_total,
    factors,
    sample,
    supplied,
    with_columns,
)
from tests.support import design_of, survey_data


@pytest.mark.parametrize("kind", OPTIONS)
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d[d.y > 2.5],
        lambda d: d[d.stratum < 4],
        lambda d: d.sort_index(axis=1),
        lambda d: d.round().astype("Int64"),
        lambda d: d.astype("float32"),
        lambda d: d.assign(w0=d.weight * 2, w99="text").rename(columns={"w1": "w01"}),
        lambda d: pd.concat([d, d.head(9).assign(weight=0).filter(["weight", "y"])]),
    ],
)
def test_right_weights_are_not_doubted(kind, change):
    data = change(supplied(kind))
    names = [name for name in data.filter(regex=r"w\d") if name not in ("w0", "w99")]
    assert build(data, replicates=names, **OPTIONS[kind])._internal.variance.doubt is None


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda d: d.brr(0.5), {"method": "fay", "fay": 0.5}),
        (lambda d: d.bootstrap(12, seed=1), {"method": "bootstrap"}),
        (lambda d: d.bootstrap(200, seed=1), {"method": "bootstrap"}),
        (lambda d: d.bootstrap(50, seed=1, kind="perturbation"), {"method": "bootstrap"}),
        (lambda d: d.jackknife(), {"method": "jackknife", "scale": [2 / 3] * 3 + [0.5] * 22}),
    ],
)
def test_generated_replicates_pass_as_supplied_ones(make, options):
    data = survey_data()
    design = make(design_of(data))
    weights = design._internal.variance.block(
        range(design._internal.variance.count), design._internal.rows
    ).T
    again = build(with_columns(data, weights), **options)
    assert_allclose(error_of_total(again), error_of_total(design))


def test_a_list_may_take_part_of_a_bootstrap():
    data = sample()
    drawn = np.random.default_rng(0).exponential(size=(len(data), 80))
    data = with_columns(data, drawn * data[["weight"]].to_numpy())
    assert build(data, replicates=[f"w{r}" for r in range(1, 61)], method="bootstrap").df == 59


def test_one_year_of_a_pooled_file_needs_only_its_own_columns():
    data = supplied("brr")
    data = with_columns(data, np.tile(data[["weight"]], 16), first=17)
    design = build(data, replicates=[f"w{r}" for r in range(1, 17)], method="brr")
    assert_allclose(error_of_total(design), by_hand(data))


def test_a_doubt_stays_with_the_results():
    with pytest.warns(sg.SvygapWarning, match="leave out 'w10', 'w11', 'w12' and 4 more"):
        design = build(supplied("brr"), replicates=r"w\d", method="brr")
    assert "leave out" in sg.mean("y", design.subset("y > 0")).notes[0]


def controlled(store):
    """Fay's replicates, each post-stratified to the totals of `high`, as a file keeps them."""
    data = sample().assign(high=lambda d: d.index % 3 == 0, one=1)
    data = with_columns(data, factors(data, "fay") * data[["weight"]].to_numpy())
    weights = data.filter(regex="^w") * 10
    sums = weights.groupby(data.high).transform("sum")
    data[weights.columns] = store(weights / sums * sums[["weight"]].to_numpy())
    return data


@pytest.mark.parametrize(
    "store",
    [np.round, lambda w: w.round(3), lambda w: w.round(3) / 3, lambda w: w.astype("float32")],
)
def test_a_control_total_is_exact_however_the_weights_are_rounded(store):
    design = build(controlled(store), **OPTIONS["fay"])
    totals = sg.total("one", design, by="high")
    for result in (totals, sg.proportion("high", design)):
        assert (result.tidy().std_error == 0).all()
    with pytest.raises(sg.SvygapError, match="known exactly"):
        totals.contrast(True, False).test()


def test_a_small_true_error_outlasts_the_rounding():
    design = build(controlled(lambda w: w.round(3)), **OPTIONS["fay"])
    for estimator, y in ((sg.total, "1 + y / 10000"), (sg.mean, "1000 + y / 10000")):
        small = estimator("z", design.assign(z=y)).tidy().std_error
        assert_allclose(small * 10000, estimator("y", design).tidy().std_error, rtol=0.01)


@pytest.mark.parametrize("kind", ["brr", "fay", "jk2", "jkn"])
@pytest.mark.parametrize(
    ("strata", "stated", "df"), [(1, 15, 1), (5, 15, 5), (5, 3, 3), (9, 15, 15)]
)
@pytest.mark.filterwarnings("ignore:With only")
def test_a_tiny_domain_has_the_degrees_of_freedom_of_its_strata(kind, strata, stated, df):
    design = build(supplied(kind).round(), df=stated, **OPTIONS[kind]).subset(f"stratum < {strata}")
    assert design.df == df
    assert sg.mean("y", design).tidy().df.item() == df
