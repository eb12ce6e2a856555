"""Numbers as other programs store them: SAS's zeros, single precision and codes for refusals."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import assert_same, design_of

SAS_ZERO = 5.397605346934028e-79


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: sg.proportion("count > 0", d),
        lambda d: sg.proportion("binary", d),
        lambda d: sg.mean("y", design_of(d).subset("count == 0")),
        lambda d: sg.mean("z > 0", design_of(d[["weight", "stratum", "psu"]]).assign(z=d["count"])),
        lambda d: sg.glm("binary ~ C(grade, contr.treatment(0))", d, family="binomial"),
        lambda d: sg.decompose_mean("y ~ x", d, group="binary", reference=0),
        lambda d: sg.mean(
            "y", sg.SurveyDesign(d.astype({"grade": "category"})).subset("grade == 0")
        ),
        lambda d: sg.mean("binary", sg.person_years(d, duration="positive", event="binary")),
    ],
)
def test_the_zeros_of_read_sas_in_any_column(data, analysis):
    data = data.astype(dict.fromkeys(["count", "binary", "grade"], float))
    read = data.replace(0.0, SAS_ZERO)
    assert_same(analysis(read), analysis(data))
    assert (read["count"] > 0).all()


@pytest.mark.parametrize("unit", [10, 12, 365.25])
@pytest.mark.parametrize("widened", [False, True])
def test_times_in_single_precision(data, unit, widened):
    data["t"] = data.age / unit
    single = data.astype({"t": "float32"}).astype({"t": "float64" if widened else "float32"})
    times = np.arange(30, 79) / unit
    for analysis in (
        lambda d: sg.kaplan_meier("Surv(t, binary)", d, times=times),
        lambda d: sg.kaplan_meier("Surv(grade, grade + t, binary)", d, times=times),
        lambda d: sg.cox("Surv(t, binary) ~ x", d).survival(d[:1], times=times),
    ):
        assert_same(analysis(single), analysis(data))


def test_labels_in_single_precision(data):
    doses = sg.mean("y", data.assign(dose=np.float32(data.grade / 10)), by="dose")
    assert doses.tidy().dose.tolist() == [0, 0.1, 0.2]


def with_codes(data, values, codes):
    values = np.array(values, dtype=float)
    values[: 3 * len(codes)] = np.repeat(codes, 3)
    return design_of(data.assign(q=values))


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        (lambda d: 1 + d.age % 5, [7, 9]),
        (lambda d: 2 - d.binary, [9]),
        (lambda d: d.grade, [7, 8, 9]),
        (lambda d: d["count"], [77, 99]),
        (lambda d: d.age, [97, 99]),
        (lambda d: d.age, [666, 999]),
        (lambda d: d.age * 2.5, [7777, 9999]),
    ],
)
def test_refusal_codes_are_warned_of_and_the_remedy_removes_them(data, answers, codes):
    design = with_codes(data, answers(data), codes)
    with pytest.warns(sg.SvygapWarning, match=f"'q' .* in {3 * len(codes)} rows") as caught:
        sg.glm("y ~ q", design)
    remedy = re.search(r'"(.*)"', str(caught[0].message))[1]
    rest = design.data[3 * len(codes) :]
    line = np.polyfit(rest.q, rest.y, 1, w=np.sqrt(rest.weight))[::-1]
    assert_allclose(sg.glm(f"y ~ {remedy}", design).tidy().estimate, line)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: sg.mean("q", d),
        lambda d: sg.glm("q ~ x", d),
        lambda d: sg.glm("y ~ I(q >= 5)", d),
        lambda d: sg.glm("y ~ q + I(q == 5)", d),
        lambda d: sg.glm("y ~ bs(fillna(q, 1), df=3)", d),
        lambda d: sg.proportion("high", d.assign(score="q + grade", high="score >= 6")),
        lambda d: sg.mean("y", d.subset("q >= 4")),
        lambda d: sg.decompose_mean("y ~ q", d, group="group", reference="a"),
    ],
)
def test_wherever_they_are_taken_as_quantities(data, analysis):
    with pytest.warns(sg.SvygapWarning, match="'q' is taken as a quantity"):
        analysis(with_codes(data, 1 + data.age % 5, [7, 9]))


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: sg.glm("y ~ C(q)", d),
        lambda d: sg.glm("y ~ I(q == 1)", d),
        lambda d: sg.glm("y ~ where(q > 5, 0, q)", d),
        lambda d: sg.glm("y ~ cut(q, [1, 4, 7])", d),
        lambda d: sg.glm("y ~ q", d.subset("q not in [7, 9]")),
        lambda d: sg.glm("y ~ q", d.assign(q="recode(q, {1: 1, 2: 2})")),
        lambda d: sg.proportion("q", d),
    ],
)
@pytest.mark.filterwarnings("ignore:.*rests on the rows of one PSU")
def test_but_not_as_codes_or_once_dealt_with(data, analysis):
    result = analysis(with_codes(data, 1 + data.age % 5, [7, 9]))
    assert not any("quantity" in note for note in result.notes)


def test_seven_days_a_week_are_no_refusal():
    days = pd.DataFrame({"days": np.repeat([0, 1, 2, 3, 4, 5, 7], [300, 100, 100, 90, 60, 80, 50])})
    assert_allclose(sg.mean("days", days).tidy().estimate, days.days.mean())


def test_true_counts_and_scales_are_seldom_questioned():
    rng = np.random.default_rng(0)
    columns = [rng.poisson(mean, 400) for mean in np.linspace(0.5, 4, 150)]
    columns += [rng.integers(low, high, 400) for low, high in [(1, 8), (0, 10), (18, 100), (0, 78)]]
    columns += [rng.choice([0, 3, 6, 9], 400), rng.normal(60, 11, 400).round().clip(max=99)]
    with pytest.warns(sg.SvygapWarning) as caught:
        sg.mean("q", pd.DataFrame({"q": [1, 2] * 50 + [9]}))
        for values in columns:
            sg.mean("q", pd.DataFrame({"q": values}))
    assert len(caught) - 1 <= 0.02 * len(columns)
