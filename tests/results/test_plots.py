"""Figures as they are drawn: their numbers, their axes and their layout."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PolyCollection
from numpy.testing import assert_allclose

import svygap as sg
from svygap.results import account
from tests.figures import assert_fit_to_print, texts_of, words
from tests.support import design_of, row, survey_data

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")

CYCLES = ["1999-2000", "2001-2002", "2009-2010"]
GAP = {"group": "group", "reference": "a"}
MODELS = {"crude": "binary ~ x", "full": "binary ~ x + level + age + I(age**2)"}
LONG = "Non-Hispanic respondents who earned $5 or $6 and reported several conditions, " * 2


def sample(seed=0):
    data = survey_data(seed)
    rng = np.random.default_rng(seed + 1)
    return data.assign(cycle=rng.choice(CYCLES, len(data)), t=rng.uniform(1, 100, len(data)))


DATA = sample()
DESIGN = design_of(DATA)


def marked(ax, marker="o"):
    return next(line for line in ax.lines if line.get_marker() == marker)


def legend_of(ax):
    return [words(text) for text in ax.get_legend().get_texts()]


def ticks(axis):
    axis.figure.draw_without_rendering()
    numbers = [text.get_text().replace("−", "-") for text in axis.get_ticklabels()]
    return np.asarray(axis.get_ticklocs()), numbers


def test_shares_are_in_percent_and_their_differences_in_points():
    shares = sg.proportion("binary", DESIGN, by="sex")
    ax = shares.plot()
    assert_allclose(marked(ax).get_xdata(), shares.tidy()["estimate"])
    at, labels = ticks(ax.xaxis)
    assert labels[0] == "0%" and labels == [f"{100 * x:.0f}%" for x in at]

    ax = shares.contrast("male", "female").plot()
    at, labels = ticks(ax.xaxis)
    assert_allclose([float(label) for label in labels], 100 * at, atol=1e-9)
    assert "percentage points" in words(ax.get_xlabel())
    assert shares.contrast("male", "female", ratio=True).plot().get_xscale() == "log"


@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1, 1e9, 1e18])
def test_ticks_say_their_values_at_any_size(factor):
    ax = sg.mean("y", design_of(DATA.assign(y=DATA["y"] * factor)), by="group").plot()
    at, labels = ticks(ax.xaxis)
    assert len(at) > 1
    assert_allclose([float(label.replace(",", "")) for label in labels], at, rtol=1e-9)
    assert_fit_to_print(ax)


def test_ratios_have_a_log_axis_and_reference_rows():
    design = DESIGN.label(level="Schooling", x="Exposure")
    fit = sg.glm("binary ~ level + x", design, family="binomial")
    ax, ratios = fit.plot(), fit.tidy(exponentiate=True)[1:]
    assert ax.get_xscale() == "log" and words(ax.get_xlabel()).startswith("Odds ratio")
    names = ["Schooling", "high (reference)", "low", "mid", "Exposure"]
    assert [words(label) for label in ax.get_yticklabels()] == names
    assert_allclose(marked(ax).get_xdata(), [1, *ratios["estimate"]])
    assert_allclose(marked(ax).get_ydata(), ax.get_yticks()[1:])
    limits = [segment[:, 0] for segment in ax.collections[0].get_segments() if len(segment)]
    assert_allclose(limits, ratios[["conf_low", "conf_high"]])
    assert any(list(line.get_xdata()) == [1, 1] for line in ax.lines)
    assert sg.glm("y ~ level", design).plot().get_xscale() == "linear"
    assert sg.cox("Surv(t, binary) ~ x", design).plot().get_xscale() == "log"


def test_cycles_run_along_the_axis_at_their_true_spacing():
    shares = sg.proportion("binary", DESIGN, by=["sex", "cycle"])
    ax = shares.plot()
    assert legend_of(ax)[:2] == ["female", "male"] and ticks(ax.xaxis)[1] == CYCLES
    line = marked(ax, "s")
    assert np.diff(line.get_xdata()).tolist() == [2, 8]
    assert_allclose(line.get_ydata(), shares.tidy().query("sex == 'male'")["estimate"])
    assert_fit_to_print(ax)


@pytest.mark.parametrize(
    ("name", "labels", "is_time"),
    [
        ("year", [2001, 2002, 2010], True),
        ("when", list(pd.to_datetime(["2020-01-01", "2020-02-01", "2021-01-01"])), True),
        ("clinic", [2001, 2002, 2010], False),
        ("zip", ["2001", "2002", "2010"], False),
        ("ages", ["20-39", "40-59", "60-79"], False),
        ("SDDSRVYR", [9, 66, 12], False),
    ],
)
def test_only_time_is_taken_for_time(name, labels, is_time):
    key = DATA["cycle"].map(dict(zip(CYCLES, labels, strict=True)))
    ax = sg.mean("y", design_of(DATA.assign(**{name: key})), by=name).plot()
    assert (ax.get_xlabel() == name.title()) == is_time
    assert_fit_to_print(ax)


def test_numbers_at_risk_count_those_still_followed():
    data = DATA.assign(entry=np.where(DATA["age"] > 60, DATA["t"] / 2, 0))
    ax = sg.kaplan_meier("Surv(entry, t, binary)", design_of(data), by="sex").plot()
    expected = []
    for sex, own in data.groupby("sex"):
        inside = [((own["entry"] < max(t, 1e-9)) & (own["t"] >= t)).sum() for t in ax.get_xticks()]
        expected += [*map(str, inside), sex]
    assert [text.get_text() for text in ax.texts][1:] == expected
    bands = [each for each in ax.collections if isinstance(each, PolyCollection)]
    assert [band.get_facecolor()[0, 3] for band in bands] == [1, 1]
    assert_fit_to_print(ax)


def test_a_survival_decomposition_counts_each_group_and_the_reference():
    first = sg.decompose_survival("Surv(t, binary) ~ x", DESIGN, times=50, **GAP).plot()
    for panel in first.figure.axes:
        at_start = [text.get_text() for text in panel.texts if text.xycoords[0] == "data"]
        sizes = [str((DATA["group"] == group).sum()) for group in (panel.get_title(), "a")]
        assert at_start[:: len(panel.get_xticks())] == sizes
    assert_fit_to_print(first)


def bar_of(ax, height):
    """The start and the length of each part of the bar at a height."""
    found = [bar for bar in ax.patches if bar.get_y() < height < bar.get_y() + bar.get_height()]
    return np.array([(bar.get_x(), bar.get_width()) for bar in found])


@pytest.mark.parametrize("imputations", [1, 2])
def test_the_bar_adds_up_to_the_gap_with_parts_of_either_sign(imputations):
    each = [
        sg.decompose_mean(MODELS["full"], design_of(sample(seed)), family="binomial", **GAP)
        for seed in range(imputations)
    ]
    gap = each[0] if imputations == 1 else sg.pool(each)
    ax = gap.by_covariate().plot(kind="bar")
    assert legend_of(ax)[-2:] == ["Unexplained", "Total gap (95% CI)"] and len(legend_of(ax)) == 5
    assert min(bar.get_width() for bar in ax.patches) < 0
    for at, group in enumerate("bc"):
        bar, total = bar_of(ax, ax.get_yticks()[at]), row(gap, "total", group=group)
        assert_allclose(bar[:, 1].sum(), total["estimate"])
        assert_allclose(bar[-1, 1], row(gap, "unexplained", group=group)["estimate"])
        assert_allclose(marked(ax, "D").get_xdata()[at], total["estimate"])
        limits = ax.collections[0].get_segments()[at][:, 0]
        assert_allclose(limits, [total["conf_low"], total["conf_high"]])
        for side in (bar[bar[:, 1] < 0], bar[bar[:, 1] > 0]):
            assert_allclose(side[:, 0], np.cumsum(side[:, 1]) - side[:, 1], atol=1e-15)
    assert_fit_to_print(ax)


def test_subgroups_and_models_share_one_figure_and_one_axis():
    nested = sg.decompose_mean(MODELS, DESIGN, family="binomial", by="sex", **GAP)
    first, second = nested.plot().figure.axes
    assert (first.get_title(), second.get_title()) == ("female", "male")
    assert first.get_xlim() == second.get_xlim()
    assert [words(name) for name in first.get_yticklabels()] == ["b", *MODELS, "c", *MODELS]
    line = marked(second, "s")
    explained = nested.tidy().query("sex == 'male' and term == 'explained'")
    from_the_top = np.asarray(line.get_xdata())[np.argsort(np.asarray(line.get_ydata()))]
    assert_allclose(from_the_top, explained.sort_values(["group", "model"])["estimate"])
    assert_fit_to_print(first)

    assert len(account.plots(nested)) == 1
    bars = account.supplements(nested)["contributions"]().plot.draw()
    assert len(bars.figure.axes) == 2 and legend_of(bars)[-2] == "Unexplained"
    assert_fit_to_print(bars)


def test_models_on_different_scales_share_no_axis():
    fits = sg.glm({"empty": "binary ~ 1", "full": "binary ~ x"}, DESIGN, family="binomial")
    logits, ratios = fits.plot().figure.axes
    assert (logits.get_xscale(), ratios.get_xscale()) == ("linear", "log")
    assert_allclose(marked(ratios, "s").get_xdata(), np.exp(row(fits, "x")["estimate"]))


def worded(data):
    long = {key: data[key].map(lambda label: f"{label} {LONG}") for key in ("group", "sex")}
    names = ("binary", "y", "x", "t", "sex", "group", "cycle")
    return design_of(data.assign(**long)).label(**{name: f"{name} {LONG}" for name in names})


FAR = {"group": "group", "reference": f"a {LONG}"}
WITH_LONG_LABELS = {
    "rows": lambda d: sg.proportion("binary", d, by=["sex", "group"]).plot(),
    "trend": lambda d: sg.proportion("binary", d, by=["cycle", "group", "sex"]).plot(),
    "model": lambda d: sg.glm("binary ~ group * x", d, family="binomial").plot(),
    "nested": lambda d: sg.decompose_mean(MODELS, d, by="sex", **FAR).plot(),
    "bar": lambda d: sg.decompose_mean(MODELS, d, by="sex", **FAR).by_covariate().plot(kind="bar"),
    "survival": lambda d: sg.kaplan_meier("Surv(t, binary)", d, by="group").plot(),
    "panels": lambda d: sg.decompose_survival("Surv(t, binary) ~ x", d, times=50, **FAR).plot(),
}


@pytest.mark.parametrize("name", WITH_LONG_LABELS)
def test_long_labels_are_wrapped_whole(name):
    ax = WITH_LONG_LABELS[name](worded(DATA))
    assert_fit_to_print(ax)
    whole = "".join(LONG.replace("$", r"\$").split())
    assert any(whole in "".join(text.get_text().split()) for text in texts_of(ax.figure))


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_has_room_in_the_users_figure(layout):
    figure, ax = plt.subplots(layout=layout)
    size = figure.get_size_inches().tolist()
    assert sg.proportion("binary", DESIGN, by=["cycle", "group"]).plot(ax) is ax
    assert figure.get_size_inches().tolist() == size
    assert_fit_to_print(ax)


def test_figures_are_saved_at_300_dpi_and_change_no_setting(tmp_path):
    settings, result = dict(plt.rcParams), sg.mean("y", DESIGN, by="sex")
    figure, saved = pickle.loads(pickle.dumps(result.plot().figure)), io.BytesIO()
    figure.savefig(saved)
    sg.write_report(result, tmp_path)
    for image in (io.BytesIO(saved.getvalue()), next(tmp_path.glob("figures/*.png"))):
        assert plt.imread(image).shape[1] == 7 * 300
    assert dict(plt.rcParams) == settings
