"""Each limit, lowered to the size of a small survey, with its remedy carried out."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.analysis import plan_of
from svygap.formula.model import Formula
from svygap.registry import limits
from tests.manual import ROOT
from tests.remedies.support import estimates, least_squares, mean_of, product_limit, said
from tests.support import assert_same, design_of, survey_data

pytestmark = pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")

DATA = survey_data().assign(t=lambda d: d.positive, id=lambda d: d.index)
DESIGN, ROWS = design_of(DATA), sg.SurveyDesign(DATA, weights="weight", strata="stratum")
BANDED = DESIGN.assign(band="cut(age, [20, 50])")
GAP = {"group": "group", "reference": "a", "compare": "b"}
COUNTS = pd.DataFrame({"year": [1, 2, 3], "deaths": 10_000, "people": 10**6})

MEAN = [mean_of(DATA, "y")]
BY_BAND = [mean_of(rows, "y") for _, rows in DATA.groupby(DATA.age >= 50)]
GROUPS = [mean_of(rows, "y") for _, rows in DATA.groupby("group")]


def mean(design=DESIGN, **options):
    return estimates(sg.mean("y", design, **options))


def fitted(terms, design=DESIGN):
    return sg.glm(f"y ~ {terms}", design).predict(design.data).to_numpy()


def line(rows=DATA):
    intercept, slope = least_squares(rows, "y", "x")
    return intercept + slope * rows.x


def survival(count):
    return sg.kaplan_meier("Surv(t, binary)", DESIGN, times=np.linspace(1, 2, count))


def rates(**options):
    names = {"count": "deaths", "population": "people", "time": "year"}
    return estimates(sg.fit_rates(COUNTS, seed=1, **names | options)).round(3)


def causal(data, **options):
    gap = sg.decompose_causal("y ~ group + x", data, mediators="x ~ group", **GAP | options)
    return estimates(gap, "reference")


def median(**options):
    gap = sg.decompose_quantile("y ~ 1", DESIGN, quantiles=0.5, **GAP | options)
    return estimates(gap, "reference")


def weighted_median(rows):
    rows = rows.sort_values("y")
    return rows.y[rows.weight.cumsum() >= rows.weight.sum() / 2].iloc[0]


def years(data):
    return sg.person_years(data, duration="t", event="binary").exposure.sum()


def calibrated(by, design=BANDED):
    margins = (
        design.weights.groupby(design.data[name], observed=True).sum() for name in (by, "sex")
    )
    return design.rake(dict(zip((by, "sex"), margins, strict=True)))


def theil(design, group="group"):
    return estimates(sg.survey_rates("positive", design, group=group).theil())


def theil_by_hand(group):
    people, cases = (
        own.groupby(DATA[group]).sum() for own in (DATA.weight, DATA.weight * DATA.positive)
    )
    people, cases = people / people.sum(), cases / cases.sum()
    return (cases * np.log(cases / people)).sum()


def difference():
    return estimates(sg.mean("y", DESIGN, by="group").contrast("b", "a"))


def panels(**options):
    gap = sg.decompose_quantile("y ~ 1", DESIGN, grid=10, quantiles=[0.4, 0.6], **GAP | options)
    return len(gap.plot().figure.axes)


def series(design):
    return len(sg.kaplan_meier("Surv(t, binary)", design, by="group").plot().get_legend().texts)


PANEL = pd.concat(
    [DATA.assign(wave=wave, day=10 * wave + DATA.id % 10, y=DATA.y) for wave in (0, 1)]
).assign(x=np.random.default_rng(0).normal(size=2 * len(DATA)))
WAVES = design_of(PANEL.reset_index(drop=True))
WOMEN = DESIGN.subset("sex == 'female'")
AT_THE_ENDS = [product_limit(DATA, 1), product_limit(DATA, 2)]

# The limit, its lowered value, a request past that, the remedies, and what each must give.
CASES = [
    (
        "REPLICATES",
        2000,
        lambda: DESIGN.bootstrap(2001),
        lambda: mean(DESIGN.bootstrap(2000)),
        MEAN,
    ),
    (
        "JACKKNIFE_PSUS",
        100,
        lambda: mean(ROWS.jackknife()),
        lambda: [*mean(DESIGN.jackknife()), *mean(ROWS), *mean(ROWS.bootstrap())],
        MEAN * 3,
    ),
    (
        "REPLICATE_WEIGHTS",
        500 * len(DATA),
        lambda: DESIGN.bootstrap(501).estimate(max),
        lambda: [*mean(DESIGN.bootstrap(500)), *mean()],
        MEAN * 2,
    ),
    ("UNCERTAINTY", 20_000, lambda: rates(draws=10_000), rates, [0.01] * 3),
    (
        "UNCERTAINTY",
        1000,
        lambda: mean(DESIGN.bootstrap(500), by="group"),
        lambda: mean(DESIGN.bootstrap(100), by="group"),
        GROUPS,
    ),
    ("UNCERTAINTY", 1000, lambda: survival(100), lambda: estimates(survival(2)), AT_THE_ENDS),
    (
        "SIMULATED_ROWS",
        200 * len(DATA),
        lambda: causal(DESIGN, draws=10),
        lambda: causal(DESIGN.bootstrap(20, 1), draws=10, seed=1).round(),
        [round(GROUPS[0])],
    ),
    (
        "VISITS",
        2 * len(DATA),
        lambda: causal(WAVES, subject="id", time="day"),
        lambda: causal(WAVES.assign(w="floor(day / 10)"), subject="id", time="w")[0].round(1),
        round(GROUPS[0], 1),
    ),
    (
        "PERSON_YEARS",
        10_000,
        lambda: years(DATA),
        lambda: years(DATA[["t", "binary"]]),
        DATA.t.sum(),
    ),
    ("ROW_VALUES", 5000, lambda: survival(10), lambda: estimates(survival(2)), AT_THE_ENDS),
    (
        "ROW_VALUES",
        1000,
        lambda: fitted("x"),
        lambda: fitted("x", WOMEN),
        line(DATA[DATA.sex == "female"]),
    ),
    (
        "GROUPS",
        10,
        lambda: sg.decompose_mean("y ~ x", DESIGN, group="age", reference=20),
        lambda: estimates(
            sg.decompose_mean("y ~ x", BANDED, group="band", reference=BANDED.data.band.min()),
            *("reference", "observed"),
        ),
        BY_BAND,
    ),
    ("DOMAINS", 10, lambda: mean(by="age"), lambda: mean(BANDED, by="band"), BY_BAND),
    ("TOTALS", 10, lambda: mean(by="age"), lambda: mean(BANDED, by="band"), BY_BAND),
    (
        "ESTIMATES",
        100,
        lambda: sg.proportion("level", DESIGN, by="age"),
        lambda: estimates(sg.proportion("level", DESIGN.subset("age < 50"), by="age")).sum(),
        30,
    ),
    (
        "MODEL_COLUMNS",
        10,
        lambda: fitted("C(age)"),
        lambda: fitted("cut(age, [20, 50])"),
        np.where(DATA.age < 50, *BY_BAND),
    ),
    ("SPLINE_COLUMNS", 10, lambda: fitted("ns(x, 11)"), lambda: fitted("ns(x, 1)"), line()),
    (
        "DEGREE",
        10,
        lambda: fitted("poly(x, 11)"),
        lambda: np.average(fitted("ns(x, df=5)"), weights=DATA.weight),
        MEAN[0],
    ),
    (
        "FORMULA_PRODUCTS",
        5,
        lambda: fitted("x * age * sex"),
        lambda: estimates(sg.glm("y ~ x + x:age", DESIGN)),
        least_squares(DATA, "y", "x", "x * age"),
    ),
    (
        "CALIBRATION_TOTALS",
        10,
        lambda: mean(calibrated("age")),
        lambda: [*mean(calibrated("band")), *mean(calibrated("age", ROWS).bootstrap(20, 1))],
        MEAN * 2,
    ),
    (
        "TABLE_CELLS",
        6,
        lambda: sg.crosstab("age", "group", DESIGN),
        lambda: sg.crosstab("band", "group", BANDED, percent="cell").tidy().estimate,
        DATA.groupby([DATA.age >= 50, "group"]).weight.sum() / DATA.weight.sum(),
    ),
    (
        "SUBGROUPS",
        2,
        lambda: sg.decompose_mean("y ~ x", DESIGN, by="age", **GAP),
        lambda: (
            sg.decompose_mean("y ~ x", BANDED, by="band", **GAP)
            .tidy()
            .query("term == 'reference'")
            .estimate
        ),
        [mean_of(rows, "y") for _, rows in DATA[DATA.group == "a"].groupby(DATA.age >= 50)],
    ),
    (
        "INDEX_CELLS",
        2,
        lambda: theil(DESIGN),
        lambda: [*theil(DESIGN, "sex"), *theil(DESIGN.bootstrap(20, 1))],
        [theil_by_hand("sex"), theil_by_hand("group")],
    ),
    (
        "COVARIANCE",
        2,
        lambda: sg.mean("y", DESIGN, by="group").vcov(),
        difference,
        [GROUPS[1] - GROUPS[0]],
    ),
    (
        "JOINT",
        2,
        lambda: sg.mean("y", DESIGN, by="group").test(),
        lambda: sg.mean("y", DESIGN, by="group").test(group=["a", "b"], null=GROUPS[:2]).p_value,
        1,
    ),
    (
        "JOINT",
        2,
        lambda: survival(3).tidy(interval="simultaneous"),
        lambda: survival(2).tidy(interval="simultaneous").estimate,
        AT_THE_ENDS,
    ),
    (
        "MARGINS",
        2,
        lambda: sg.glm("y ~ group", DESIGN).margins("group"),
        lambda: sg.glm("y ~ group", DESIGN).margins("group", at=["a", "b"]).tidy().estimate,
        GROUPS[:2],
    ),
    ("SERIES", 2, lambda: series(DESIGN), lambda: series(DESIGN.subset("group != 'c'")), 2),
    ("PANELS", 1, lambda: panels(compare=None), panels, 1),
]
# The registry gives these to the arguments once, so they are tried as they stand.
OF_ARGUMENTS = [
    ("DRAWS", None, lambda: rates(draws=10**9), rates, [0.01] * 3),
    ("POINTS", None, lambda: survival(10_001), lambda: estimates(survival(2)), AT_THE_ENDS),
    (
        "GRID",
        None,
        lambda: median(grid=10**9),
        lambda: median(grid=1000),
        [weighted_median(DATA[DATA.group == "a"])],
    ),
]
EVERY = [*CASES, *OF_ARGUMENTS]


def lower(monkeypatch, name, most):
    monkeypatch.setattr(limits, name, replace(getattr(limits, name), most=most))


@pytest.mark.parametrize(
    ("name", "most", "wrong", "remedy", "right"), EVERY, ids=[case[0] for case in EVERY]
)
def test_a_limit_and_its_remedy(monkeypatch, name, most, wrong, remedy, right):
    if most:
        lower(monkeypatch, name, most)
    limit = getattr(limits, name)
    with pytest.raises(sg.SvygapError) as caught:
        wrong()
    assert str(caught.value).endswith(f", and the limit is {limit.most:,}. {limit.remedy}")
    np.testing.assert_allclose(remedy(), right, rtol=1e-7)


def test_every_limit_is_tried_here_and_stated_in_the_manual():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8").replace(";", " ")
    stated = {name: each for name, each in vars(limits).items() if isinstance(each, limits.Limit)}
    assert set(stated) == {case[0] for case in EVERY}
    assert [name for name, each in stated.items() if f" {each.most:,} " not in page] == []


def test_a_message_gives_the_factors_of_a_product():
    message = said(sg.mean, "y", DESIGN.bootstrap(10**6), by="id")
    assert "has 750 estimates × 1,000,000 replicates = 750,000,000, and the limit" in message


@pytest.mark.parametrize("times", [range(10**12), itertools.count()])
def test_an_endless_list_is_not_read_to_its_end(times):
    assert "the limit is" in said(sg.kaplan_meier, "Surv(t, binary)", DESIGN, times=times)


def test_a_plan_meets_the_limits_without_a_fit(monkeypatch):
    lower(monkeypatch, "ESTIMATES", 100)
    message = said(plan_of(sg.quantile), "y", DESIGN, by="age", quantiles=[0.4, 0.6])
    assert "60 domains × 2 quantiles" in message


def test_a_jackknife_is_counted_once_subjects_are_its_units(monkeypatch):
    lower(monkeypatch, "JACKKNIFE_PSUS", len(DATA))
    rows = sg.SurveyDesign(PANEL, weights="weight").jackknife()
    plan_of(sg.decompose_longitudinal)("y ~ x", rows, time="wave", subject="id", **GAP)
    assert "1,500 PSUs" in said(sg.mean, "y", rows)


@pytest.mark.parametrize(
    "terms",
    ["group * level * sex", "group:level", "0 + x:group + bs(age, 5):sex", "poly(x, 3) * level"],
)
def test_columns_are_counted_exactly(monkeypatch, terms):
    width = len(sg.glm(f"y ~ {terms}", DESIGN).tidy())
    lower(monkeypatch, "MODEL_COLUMNS", width)
    sg.glm(f"y ~ {terms}", DESIGN)
    lower(monkeypatch, "MODEL_COLUMNS", width - 1)
    assert f"has {width} columns" in said(sg.glm, f"y ~ {terms}", DESIGN)


def test_a_long_sum_of_terms_is_read():
    terms = " + ".join(f"v{index}" for index in range(600))
    assert len(Formula(f"y ~ {terms} + a:b", ()).terms) == 602


def test_running_out_of_memory_says_what_to_cut_down(monkeypatch):
    def levels(frame, names, levels=sg.columns.combined_levels):
        if "id" in names:
            raise MemoryError
        return levels(frame, names)

    expected = sg.mean("y", DESIGN, by="sex")
    monkeypatch.setattr("svygap.columns.combined_levels", levels)
    with pytest.raises(sg.SvygapError, match=r"not enough memory for mean.*the domains") as caught:
        sg.mean("y", DESIGN, by="id")
    assert isinstance(caught.value, MemoryError)
    assert_same(sg.mean("y", DESIGN, by="sex"), expected)


def test_a_long_forest_plot_names_some_of_its_lines():
    ax = sg.mean("y", DESIGN, by="id").plot()
    assert len(ax.lines[0].get_xdata()) == 750
    assert [label.get_text() for label in ax.get_yticklabels()[:2]] == ["0", "3"]


def test_a_report_stands_without_a_figure_that_is_too_large(monkeypatch, tmp_path):
    lower(monkeypatch, "SERIES", 2)
    page = sg.write_report([sg.kaplan_meier("Surv(t, binary)", DESIGN, by="group")], tmp_path / "r")
    assert "The figure is left empty. The plot has 3 series" in page.read_text(encoding="utf-8")
