"""Each remedy that a design's messages give, carried out and held against a formula."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.design.user_statistic import UserStatistic
from tests.remedies.support import said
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
from tests.support import design_of, row

every_kind = pytest.mark.parametrize("kind", OPTIONS)


def options_in(message):
    """The first run of keyword arguments that a message spells out."""
    argument = r"\b[a-z_]+=(?:r?'[^']*'|\[.*?\]|\d+(?:[./]\d+)?)"
    return eval(f"dict({re.search(rf'{argument}(?:, {argument})*', message)[0]})")


def after_code_in(message, data):
    """The data once the message's last line has run."""
    scope = {"data": data.copy()}
    exec(message.splitlines()[1].strip(), scope)
    return scope["data"]


def assert_right(data, kind, rtol=1e-9, **options):
    design = build(data, **(options if "method" in options else OPTIONS[kind] | options))
    assert_allclose(error_of_total(design), by_hand(data, stratified=kind != "jk1"), rtol=rtol)


# Which columns


@every_kind
@pytest.mark.parametrize("part", ["w[1-9]", r"w\d\d", [f"w{r}" for r in range(1, 15)]])
def test_part_of_a_series(kind, part):
    data = supplied(kind)
    message = said(build, data, replicates=part, **OPTIONS[kind])
    assert_right(data, kind, **options_in(message))


def test_columns_of_the_series_that_do_not_belong_are_dropped():
    data = supplied("brr").assign(w2019=lambda d: d.weight + 100)
    own = r"w\d\d?"
    assert "drop from the data" in said(build, data, replicates=own, method="brr")
    assert_right(data.drop(columns="w2019"), "brr", replicates=own)


@pytest.mark.parametrize(
    "typed",
    ["rep_*", "rep_1-rep_16", "rep_1:rep_16", "^rep", r"REP_\d+", "~rep_", "*rep", "rep_1 rep_2"],
)
def test_wildcards_ranges_and_parts_of_names(typed):
    data = supplied("brr", name="rep_{}")
    assert_right(data, "brr", **options_in(said(build, data, replicates=typed, method="brr")))


def test_the_example_of_a_pattern():
    data = supplied("brr", name="wt{}")
    example = re.search(r"r'(.*)'", said(build, data, replicates="zzz", method="brr"))[1]
    assert_right(data, "brr", replicates=example)


@pytest.mark.parametrize(
    ("main", "name"),
    [
        ("FINWT0", "FINWT{}"),
        ("wt00", "wt{:02}"),
        ("wt", "wt{}"),
        ("wt.0", "wt.{}"),
        ("wt99", "wt{}"),
    ],
)
def test_the_main_weight_among_the_replicates(main, name):
    data = supplied("jk2", name=name).assign(**{main: lambda d: d.weight})
    message = said(build, data, weights=main, replicates="(FINWT|wt).*", **OPTIONS["jk2"])
    assert_right(data, "jk2", weights=main, **options_in(message))


def test_a_copy_of_the_main_weight_among_the_replicates():
    data = supplied("sdr")
    data.insert(0, "w0", data.weight)
    assert_right(data, "sdr", **options_in(said(build, data, method="sdr")))


def test_a_flag_among_the_replicates():
    data = supplied("sdr").assign(w=1)
    message = said(build, data, replicates=r"w\d*", method="sdr")
    assert_right(data, "sdr", **options_in(message))


@every_kind
def test_the_series_of_two_weights(kind):
    data = supplied(kind)
    other = data.weight * np.random.default_rng(1).uniform(0.6, 1.6, len(data))
    data = with_columns(data, factors(data, kind) * other.to_numpy()[:, None], "house{}")
    message = said(build, data, replicates=r"(w|house)\d+", **OPTIONS[kind])
    assert_right(data, kind, **options_in(message))
    message = said(build, data, replicates=r"house\d+", **OPTIONS[kind])
    assert "made for each other" in message
    assert_right(data.assign(weight=other), kind, replicates=r"house\d+")


def test_the_series_of_a_sample_and_of_its_subsample():
    whole = supplied("jk1", name="all{}")
    data = whole.assign(weight=whole.weight * 1.5 * (whole.index % 3 > 0))
    data = with_columns(data, factors(data, "jk1") * data[["weight"]].to_numpy())
    message = said(build, data, replicates=r"(all|w)\d+", **OPTIONS["jk1"])
    assert_right(data, "jk1", **options_in(message))


def test_a_matrix_of_weights_is_joined_and_each_column_named_once():
    data = sample()
    matrix = factors(data, "brr") * data[["weight"]].to_numpy()
    assert "joined to the data" in said(build, data, replicates=matrix, method="brr")
    data, names = with_columns(data, matrix), [f"w{r}" for r in range(1, 17)]
    assert "each column once" in said(build, data, replicates=[*names, "w1"], method="brr")
    assert "Give weights=" in said(build, data, weights=None, method="brr")
    assert_right(data, "brr", replicates=names)


def test_scales_follow_a_list():
    data = supplied("brr")
    names, steps = [f"w{r}" for r in range(1, 17)], np.linspace(0.9, 1.1, 16)
    data[names] = data[["weight"]].to_numpy() * (1 + (factors(data, "brr") - 1) * steps)
    data, options = data.sort_index(axis=1), {"method": "other", "scale": 1 / (16 * steps**2)}
    assert "as a list in the order of the scales" in said(build, data, **options)
    assert_right(data, "brr", replicates=names, **options)


# What the columns hold


@every_kind
@pytest.mark.parametrize("divisor", [3, 1 / 2, 1.25, 12, 1e-4, 1741.3])
def test_only_the_main_weight_was_rescaled(kind, divisor):
    data = supplied(kind).assign(weight=lambda d: d.weight / divisor)
    message = said(build, data, **OPTIONS[kind])
    assert_right(after_code_in(message, data), kind, rtol=1e-5)


@every_kind
@pytest.mark.parametrize("divisor", [1, 1750])
@pytest.mark.parametrize("zeros", [0, 5])
def test_multipliers(kind, divisor, zeros):
    data = sample().assign(weight=lambda d: d.weight * (d.index >= zeros) / divisor)
    data = with_columns(data, factors(data, kind))
    assert_right(after_code_in(said(build, data, **OPTIONS[kind]), data), kind)


@pytest.mark.parametrize("codes", [(0, 1), (-1, 1), (1, 2), (False, True)])
@pytest.mark.parametrize("zeros", [0, 5])
def test_flags_for_half_samples(codes, zeros):
    data = sample().assign(weight=lambda d: d.weight * (d.index >= zeros))
    data = with_columns(data, np.where(factors(data, "brr") > 0, codes[1], codes[0]))
    message = said(build, data, method="fay", fay=0.5)
    assert_right(after_code_in(message, data), "brr", **options_in(message))


def test_flags_times_the_weight_are_doubled():
    data = supplied("brr")
    data[data.filter(regex=r"w\d").columns] /= 2
    assert_right(after_code_in(said(build, data, method="brr"), data), "brr")


@pytest.mark.parametrize("weighted", [False, True])
def test_flags_for_a_jackknife(weighted):
    data = sample()
    flags = (factors(data, "jkn") > 0) * (data[["weight"]].to_numpy() if weighted else 1)
    message = said(build, with_columns(data, flags), **OPTIONS["jkn"])
    assert "SurveyDesign(...).jackknife()" in message
    assert_allclose(error_of_total(design_of(data).jackknife()), by_hand(data))


@every_kind
def test_a_main_weight_that_was_adjusted(kind):
    data = supplied(kind)
    change = np.where(data.y > 2, 1.5, 0.6)
    assert "by the same factor" in said(
        build, data.assign(weight=data.weight * change), **OPTIONS[kind]
    )
    adjusted, names = data.copy(), data.filter(regex="^w").columns
    adjusted[names] = data[names].mul(change, axis=0)
    assert_right(adjusted, kind)


@every_kind
@pytest.mark.parametrize("change", ["trimmed", "trimmed to the same total", "a few tripled"])
def test_a_main_weight_that_was_changed_in_a_few_rows(kind, change):
    data = pd.concat([sample(seed) for seed in range(8)], ignore_index=True)
    data["weight"] = np.random.default_rng(0).lognormal(7, 1, len(data))
    data = with_columns(data, factors(data, kind) * data[["weight"]].to_numpy())
    weight = data.weight.clip(upper=data.weight.quantile(0.97))
    if change == "trimmed to the same total":
        weight *= data.weight.sum() / weight.sum()
    elif change == "a few tripled":
        weight = data.weight * np.where(data.index % 15, 1, 3)
    message = said(build, data.assign(weight=weight), **OPTIONS[kind])
    assert "each row's replicates by the same factor" in message
    names = data.filter(regex="^w").columns
    data[names] = data[names].mul(weight / data.weight, axis=0)
    assert_right(data, kind)


@pytest.mark.parametrize("stated", [0.15, 0.4, 0.5])
def test_fays_coefficient_shows_through_calibration(stated):
    data = sample()
    blurred = factors(data, "fay") * np.random.default_rng(0).normal(1, 0.15, (len(data), 16))
    data = with_columns(data, blurred * data[["weight"]].to_numpy())
    advice = options_in(said(build, data, method="fay", fay=stated))
    assert advice == OPTIONS["fay"]
    deviations = (data.weight * data.y) @ (blurred - 1)
    assert_allclose(error_of_total(build(data, **advice)), np.sqrt(np.mean(deviations**2)) / 0.7)


def test_calibrating_in_the_design_instead():
    data, totals = supplied("brr").assign(high=lambda d: d.y > 2), {True: 3e5, False: 1e5}

    def total(weights):
        return sum(
            totals[k] * np.average(g.y, weights=weights[g.index]) for k, g in data.groupby("high")
        )

    deviations = [total(data[f"w{r}"]) - total(data.weight) for r in range(1, 17)]
    design = build(data, method="brr").poststratify("high", totals)
    assert_allclose(error_of_total(design), np.sqrt(np.mean(np.square(deviations))))


def test_a_main_weight_set_to_zero_for_a_domain():
    data = supplied("brr")
    zeroed = data.assign(weight=data.weight * (data.y > 1))
    assert "use subset()" in said(build, zeroed, method="brr")
    assert_allclose(error_of_total(build(data, method="brr").subset("y > 1")), by_hand(zeroed))


def test_too_few_psus_were_kept():
    data = supplied("brr")
    kept = (data.stratum < 2) & (data.psu == 0)
    assert "then use subset()" in said(build, data[kept], method="brr")
    expected = by_hand(data.assign(y=data.y * kept))
    with pytest.warns(sg.SvygapWarning, match="only 1 degree"):
        assert_allclose(error_of_total(build(data, method="brr").subset(kept)), expected)


@pytest.mark.parametrize("damage", [0.0, np.nan, np.inf])
def test_a_damaged_column_is_restored(damage):
    data = supplied("brr")
    assert "from the survey's file" in said(build, data.assign(w3=damage), method="brr")
    assert_right(data, "brr")


@pytest.mark.parametrize("kind", ["brr", "jk1", "jk2", "jkn"])
def test_dropped_rows_stored_as_missing(kind):
    data = supplied(kind)
    names = data.filter(regex=r"w\d").columns
    data[names] = data[names].replace(0, np.nan)
    assert_right(after_code_in(said(build, data, **OPTIONS[kind]), data), kind)


# Pooled years


def side_by_side(kind, years=2):
    """Years with columns of their own, which are missing in the rows of the others."""
    count = factors(sample(), kind).shape[1]
    parts = [
        supplied(kind, seed=year, first=1 + year * count).assign(year=year) for year in range(years)
    ]
    data = pd.concat(parts, ignore_index=True)
    return data.assign(stratum=data.stratum + 100 * data.year), count


POOLED = {"brr": 1 / 16, "fay": 1 / (16 * 0.49), "sdr": 4 / 32, "jk2": 1, "jkn": 0.5}


@pytest.mark.parametrize("kind", POOLED)
def test_other_years_replicates_are_missing(kind):
    data, _ = side_by_side(kind)
    mended = after_code_in(said(build, data, **OPTIONS[kind]), data)
    if not kind.startswith("jk"):
        assert "has in its own year" in said(build, mended, **OPTIONS[kind])
    assert_right(mended, kind, method="other", scale=POOLED[kind])


@pytest.mark.parametrize("kind", POOLED)
@pytest.mark.parametrize("years", [2, 11])
def test_other_years_replicates_are_zero(kind, years):
    data, count = side_by_side(kind, years)
    data, options = data.fillna(0), {"method": "other", "scale": POOLED[kind]}
    assert "main weight 'weight' in the other years'" in said(build, data, **options)
    names = [f"w{r + 1}" for r in range(years * count)]
    own = data[["year"]].to_numpy() == np.arange(len(names)) // count
    data[names] = np.where(own, data[names], data[["weight"]])
    assert_right(data, kind, **options)


@every_kind
@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_year_without_replicates(kind, blank):
    data = pd.concat([supplied(kind), sample(1)], keys=[1, 2]).fillna(blank)
    assert "240 rows" in (message := said(build, data, **OPTIONS[kind]))
    assert "drop those rows" in message
    assert_right(data.loc[1], kind)
    assert "give its weight" in message
    own = data.assign(weight=data.weight * (np.arange(480) < 240))
    assert_allclose(error_of_total(build(own, **OPTIONS[kind])), by_hand(sample(), kind != "jk1"))


# The method and its scale


@pytest.mark.parametrize(("kind", "name"), [("jk2", "JK2"), ("jk1", "JK1"), ("jkn", "JKn")])
def test_a_jackknife_without_a_scale(kind, name):
    data = supplied(kind)
    advice = said(build, data, method="jackknife").partition(f"({name})")[2]
    assert_right(data, kind, **options_in(advice))


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("jk1", "JK1"),
        ("jk2", "JK2"),
        ("brr", "BRR"),
        ("sdr", "ACS"),
        ("sdr", "successive-difference"),
    ],
)
def test_rs_names_for_methods(kind, name):
    data = supplied(kind)
    assert_right(data, kind, **options_in(said(build, data, method=name)))


def test_options_that_go_together():
    data = supplied("fay")
    assert "method= one of" in said(build, data)
    assert "rscales as scale=" in said(build, data, method="JKn")
    assert_right(supplied("jkn"), "jkn", method="jackknife", scale=1 * np.full(30, 0.5))
    assert "give both" in said(build, data, method="brr", fay=0.3)
    example = re.search(r"such as (.*);", said(build, data, method="fay", fay=30))[1]
    assert_right(data, "fay", fay=float(example))
    message = said(build, data, method="brr", scale=1 / (16 * 0.49))
    assert_right(data, "fay", scale=1 / (16 * 0.49), **options_in(message.partition(";")[2]))


@pytest.mark.parametrize(
    ("kind", "stated"),
    [
        ("jk2", {"method": "jackknife", "scale": 0.5}),
        ("jk2", {"method": "brr"}),
        ("jkn", {"method": "jackknife", "scale": 29 / 30}),
        ("jkn", {"method": "other", "scale": 1}),
        ("jk1", {"method": "jackknife", "scale": 1 / 30}),
        ("jk1", {"method": "bootstrap"}),
        ("fay", {"method": "brr"}),
        ("fay", {"method": "fay", "fay": 0.7}),
        ("fay", {"method": "sdr"}),
        ("brr", {"method": "fay", "fay": 0.3}),
        ("brr", {"method": "other", "scale": 1}),
        ("sdr", {"method": "brr"}),
        ("sdr", {"method": "jackknife", "scale": 31 / 32}),
    ],
)
def test_a_method_that_the_weights_contradict(kind, stated):
    data = supplied(kind)
    assert_right(data, kind, **options_in(said(build, data, **stated)))


@pytest.mark.parametrize(("averaged", "stated"), [(1, "sdr"), (25, "bootstrap")])
def test_a_bootstrap_and_a_mean_bootstrap(averaged, stated):
    data = sample().assign(psu=lambda d: d.index % 16)
    draws = np.random.default_rng(0).multinomial(15 * averaged, [1 / 16] * 16, (15, 400))
    drawn = draws[data.stratum, :, data.psu] * 16 / (15 * averaged)
    data = with_columns(data, drawn * data[["weight"]].to_numpy())
    assert_right(data, "bootstrap", 0.1, **options_in(said(build, data, method=stated)))


def test_replicates_that_were_not_read_or_do_not_vary():
    data = supplied("jk2")
    assert "read them all" in said(build, data.iloc[:, :-3], **OPTIONS["jk2"])
    copies = with_columns(sample(), np.tile(data[["weight"]], 15))
    assert "the survey's own replicate weights" in said(build, copies, **OPTIONS["jk2"])
    assert_right(data, "jk2")


def test_the_degrees_of_freedom_of_a_stratified_jackknife():
    data = supplied("jkn")
    assert "with df=" in sg.total("y", build(data, **OPTIONS["jkn"])).notes[0]
    result = sg.total("y", build(data, df=30 - 15, **OPTIONS["jkn"]))
    total = row(result, "total")
    assert not result.notes
    assert_allclose(total.conf_high - total.estimate, 2.131450 * by_hand(data), rtol=1e-6)


# Strata and PSUs


def test_a_lone_psu():
    whole = sample()
    kept = (whole.stratum > 0) | (whole.psu == 0)
    data, message = whole[kept], said(design_of, whole[kept])
    assert "use subset()" in message
    expected = by_hand(whole.assign(y=whole.y * kept))
    assert_allclose(error_of_total(design_of(whole).subset(kept)), expected)

    totals = (data.weight * data.y).groupby([data.stratum, data.psu]).sum()
    others = by_hand(data[data.stratum > 0]) ** 2
    variances = {
        "center": others + (totals.iloc[0] - totals.mean()) ** 2,
        "average": others * 15 / 14,
        "certainty": others,
    }
    for rule in re.findall(r"'(\w+)'", message):
        assert_allclose(error_of_total(design_of(data, lonely_psu=rule)) ** 2, variances.pop(rule))
    assert not variances

    assert "different codes first" in message
    merged = data.assign(psu=2 * data.stratum + data.psu, stratum=data.stratum.clip(lower=1))
    expected = by_hand(data[data.stratum > 1]) ** 2 + 3 * totals.iloc[:3].var()
    assert_allclose(error_of_total(design_of(merged)) ** 2, expected)


def test_strata_and_psus_that_were_swapped():
    data = sample().assign(psu=lambda d: 2 * d.stratum + d.psu)
    message = said(sg.SurveyDesign, data, weights="weight", strata="psu", psu="stratum")
    assert "psu= names the clusters" in message
    assert_allclose(error_of_total(design_of(data)), by_hand(data))


def test_rows_without_a_stratum():
    data = sample()
    extra = pd.concat([data, data.head(3).assign(stratum=np.nan)])
    assert "fill it in, or drop rows" in said(design_of, extra)
    assert_allclose(error_of_total(design_of(extra.dropna())), by_hand(data))
    assert_allclose(error_of_total(design_of(extra.fillna(0))), by_hand(extra.fillna(0)))


@pytest.mark.parametrize("wrong", [np.nan, -1, 1.5, np.arange(240)])
def test_the_finite_population_correction(wrong):
    data = sample()
    assert "or its sampling fraction" in said(design_of, data.assign(n=wrong), fpc="n")
    for right in (8, 2 / 8):
        design = design_of(data.assign(n=right), fpc="n")
        assert_allclose(error_of_total(design), by_hand(data) * np.sqrt(0.75))


def test_identifiers_that_repeat_across_psus():
    data = sample().assign(subject=lambda d: d.index % 8 // 2)
    assert "make them unique" in said(design_of(data)._internal.clustered_by, "subject")
    unique = design_of(data.assign(subject=data.index // 2))._internal.clustered_by("subject")
    assert_allclose(error_of_total(unique), by_hand(data))


def test_a_design_too_large_to_balance():
    data = pd.DataFrame(
        {"y": np.random.default_rng(0).normal(size=260), "weight": 1.0, "stratum": 0}
    )
    data = pd.concat([data, data.assign(stratum=1)], ignore_index=True).assign(
        psu=lambda d: d.index
    )
    design = design_of(data)
    assert "use bootstrap() or jackknife()" in said(design.brr)
    assert_allclose(error_of_total(design.jackknife()), by_hand(data))
    assert_allclose(error_of_total(design.bootstrap(seed=1)), by_hand(data), rtol=0.1)


def test_a_bare_table_and_arguments_in_rs_other_order():
    data = sample()
    assert "pass a SurveyDesign" in sg.total("y", data).notes[0]
    assert "the design second" in said(sg.total, "y", "data")
    assert_allclose(error_of_total(design_of(data)), by_hand(data))


def test_a_users_function():
    data = sample().assign(y=lambda d: d.y.where(d.index > 2))
    design = design_of(data).jackknife()

    def total(rows, weights):
        return rows.y.to_numpy() @ weights

    assert "take a subset without them" in said(design.estimate, total)
    assert "function of (data, weights)" in said(design.estimate, "y")
    assert "must return a number" in said(design.estimate, lambda d, w: None)
    assert "the same terms" in said(design.estimate, lambda d, w: {str((w > 0).sum()): 1})
    own = UserStatistic(total, data.dropna(), data.dropna().weight.to_numpy())
    assert "design.jackknife()" in said(own.influence)
    result = design.subset("notna(y)").estimate(total)
    assert_allclose(row(result, "value").std_error, by_hand(data))


# Calibration


def calibrated_total(design):
    return row(sg.total("y", design), "total").estimate


def poststratified(data, by, totals):
    return sum(totals[k] * np.average(g.y, weights=g.weight) for k, g in data.groupby(by))


def test_a_margin_with_missing_values():
    data = sample().assign(sex=lambda d: pd.Series(d.index % 2).where(d.index > 4))
    design, totals = design_of(data), {0: 100, 1: 300}
    assert "Impute it, or take a subset" in said(design.poststratify, "sex", totals)
    complete = design.subset("notna(sex)").poststratify("sex", totals)
    assert_allclose(calibrated_total(complete), poststratified(data, "sex", totals))
    imputed = design_of(data.fillna(0)).poststratify("sex", totals)
    assert_allclose(calibrated_total(imputed), poststratified(data.fillna(0), "sex", totals))


@pytest.mark.parametrize(
    ("totals", "remedy"),
    [
        ([100, 300], "{level: total, ...}"),
        ({0: 100}, "one total for each level"),
        ({0: 100, 1: 200, 2: 100}, "merging levels"),
        ({0: 100, 1: 0}, "must be positive"),
    ],
)
def test_totals_that_do_not_match_the_levels(totals, remedy):
    data, right = sample(), {0: 100, 1: 300}
    assert remedy in said(design_of(data).poststratify, "psu", totals)
    mended = design_of(data).poststratify("psu", right)
    assert_allclose(calibrated_total(mended), poststratified(data, "psu", right))


def test_margins_that_no_weights_can_meet():
    # b tells a, so the raked weights are those post-stratified by b, if there are any.
    data = sample().assign(b=lambda d: d.index % 4, a=lambda d: d.b.clip(upper=2))
    design, b = design_of(data), dict.fromkeys(range(4), 100)
    assert "the same sum" in said(design.rake, {"a": {0: 0.25, 1: 0.25, 2: 0.5}, "b": b})
    scaled = design.rake({"a": {0: 100, 1: 100, 2: 200}, "b": b})
    assert_allclose(calibrated_total(scaled), poststratified(data, "b", b))
    assert "Merge sparse levels" in said(design.rake, {"a": {0: 50, 1: 150, 2: 200}, "b": b})
    merged = design_of(data.assign(a=data.a.clip(lower=1))).rake({"a": {1: 200, 2: 200}, "b": b})
    assert_allclose(calibrated_total(merged), poststratified(data, "b", b))
