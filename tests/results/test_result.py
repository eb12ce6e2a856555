import dataclasses

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import row


@pytest.fixture
def gap(design):
    return sg.decompose_mean("y ~ x", design, group="group", reference="a")


def test_a_result_cannot_be_changed(gap):
    table = gap.tidy()
    table.loc[:, ["estimate", "std_error"]] = 0.0
    table.loc[:, "term"] = "other"
    assert row(gap, "total", group="b").estimate > 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        gap.model = None


def test_wald_intervals_override_fieller(gap):
    wald = row(gap.tidy(0.9, "wald"), "percent_explained", group="b")
    assert_allclose(wald.conf_high - wald.estimate, 1.770933 * wald.std_error, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda gap: gap.tidy(95), "between 0 and 1"),
        (lambda gap: gap.tidy(interval="fieler"), "must be one of"),
        (lambda gap: gap.tidy(interval="percentile"), "need bootstrap"),
        (lambda gap: gap.tidy(interval="simultaneous"), "over quantiles or times"),
        (lambda gap: gap.test("explaned"), "Did you mean 'explained'"),
        (lambda gap: gap.test(grop="b"), "Did you mean 'group'"),
        (lambda gap: gap.contrast("b", "z"), "no group 'z'"),
        (lambda gap: gap.contrast("b", "b"), "two different"),
    ],
)
def test_bad_requests(gap, call, message):
    with pytest.raises(sg.SvygapError, match=message):
        call(gap)


def test_labels_stay_text(design):
    label = r"_<b>$\bad{$ & co"
    design = design.assign(group=lambda d: d.group.replace("b", label))
    gap = sg.decompose_mean("y ~ x + age", design, group="group", reference="a")
    assert label in repr(gap)
    assert "<b>$" not in gap._repr_html_()
    for result in (gap, gap.by_covariate()):
        result.plot().figure.canvas.draw()
    assert gap.by_covariate().plot().get_legend().get_texts()[0].get_text().startswith("_<b>")


def test_a_plot_shows_the_parts_on_the_given_axes(gap):
    _, ax = plt.subplots()
    assert gap.plot(ax) is ax
    totals = gap.tidy().query("term == 'total'")
    assert_allclose(ax.lines[0].get_xdata(), totals.estimate)
    assert_allclose(
        [segment[0, 0] for segment in ax.collections[0].get_segments()], totals.conf_low
    )


@pytest.mark.parametrize("vary", [lambda d: d, lambda d: d.jackknife()])
def test_a_ratio_is_tested_on_the_scale_of_its_interval(design, vary):
    ratio = sg.mean("y", vary(design), by="group").contrast("b", "a", ratio=True)
    assert_allclose(ratio.test().p_value, ratio.tidy().p_value)
    assert_allclose(ratio.test(null=ratio.tidy().conf_low.item()).p_value, 0.05)
