"""Each remedy in a message on columns, expressions, formulas and subsets, carried out."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.remedies.support import (
    analysis,
    code_in,
    each_remedy,
    estimates,
    followed,
    least_squares,
    mean_of,
    of,
    said,
)
from tests.support import assert_same, design_of, survey_data

D = survey_data().assign(
    gappy=lambda d: d.x.where(d.index % 3 > 0),
    text=lambda d: d.age.astype(str),
    other=lambda d: d.level.to_numpy()[::-1],
    twice=lambda d: 2 * d.x,
)
D["my gap"], D["my age"] = D.gappy, D.age
ORDER = ["low", "mid", "high"]
RANKED = D.assign(above=D.level.map(ORDER.index) > D.other.map(ORDER.index))
GAPPED = D.assign(gone=D.gappy.isna())
mean = analysis(sg.mean, data=D)
glm = analysis(sg.glm, data=D)


def found(pattern, form="{}"):
    """The remedy that takes its formula from the message."""
    return lambda message: of(form.format(re.search(pattern, message)[1]))


@each_remedy(
    ("Did you mean", of("agee"), found(r"mean '(.*)'\?"), mean_of(D, "age")),
    (
        "Rename them",
        of("x") | {"data": D.rename(columns={"y": "x"})},
        {"data": D},
        mean_of(D, "x"),
    ),
    (
        "Recode it as numbers",
        of("sex"),
        of("recode(sex, {'male': 1, 'female': 0})"),
        mean_of(D, "sex == 'male'"),
    ),
    (
        "with subset()",
        of("1 / count"),
        {"rows": "count > 0"},
        mean_of(D[D["count"] > 0], "1 / count"),
    ),
    ("Compare with ==", of("sex = 'male'"), of("sex == 'male'"), mean_of(D, "sex == 'male'")),
    ("`backticks`", of("my age + 1"), of("`my age` + 1"), mean_of(D, "age + 1")),
    ("values out in full", of("age > @limit"), of("age > 50"), mean_of(D, "age > 50")),
    ("** for a power", of("x ^ 2"), of("x ** 2"), mean_of(D, "x * x")),
    ("Did you mean 'sqrt'", of("sqr(age)"), of("sqrt(age)"), mean_of(D, "age ** 0.5")),
    ("use isna", of("gappy == nan"), found(r"use (.*) or"), mean_of(GAPPED, "gone")),
    ("or notna", of("`my gap` != nan"), found(r" or (.*)\."), mean_of(GAPPED, "~gone")),
    ("numbers without them", of("grade == '1'"), of("grade == 1"), mean_of(D, "grade == 1")),
    (
        "is never",
        of("sex == 'Male'"),
        found(r"mean (.*)\?", "sex == {}"),
        mean_of(D, "sex == 'male'"),
    ),
    ("Compare it with a value", of("not grade"), of("not grade > 0"), mean_of(D, "grade == 0")),
    ("a list of values", of("1 in grade"), of("grade in [1]"), mean_of(D, "grade == 1")),
    (
        "the same order with ordered()",
        of("level > other"),
        of(f"ordered(level, {ORDER}) > ordered(other, {ORDER})"),
        mean_of(RANKED, "above"),
    ),
    (
        "a column and a mapping",
        of("recode(grade, [1, 0])"),
        found(r"as in recode\(x(.*)\.", "recode(grade{}"),
        mean_of(D[D.grade > 0], "grade == 1"),
    ),
    (
        "each of the 2 bands",
        of("cut(age, [20, 50], [0]) == 1"),
        of("cut(age, [20, 50], [0, 1]) == 1"),
        mean_of(D, "age >= 50"),
    ),
    (
        "factor() makes categories",
        of("z == 1") | {"new": {"z": "C(grade)"}},
        {"new": {"z": "factor(grade)"}},
        mean_of(D, "grade == 1"),
    ),
    (
        "Check its labels and limits",
        of("y", rows="age > 500"),
        {"rows": "age > 50"},
        mean_of(D[D.age > 50], "y"),
    ),
    (
        "Use another name",
        of("kg") | {"new": {"weight": "age + 10"}},
        {"new": {"kg": "age + 10"}},
        mean_of(D, "age + 10"),
    ),
    (
        "a plain array",
        of("z") | {"new": {"z": D.x.set_axis(D.index + 1)}},
        {"new": {"z": D.x.to_numpy()}},
        mean_of(D, "x"),
    ),
    (
        "Choose the weight of this sample",
        of("y", data=D.assign(weight=0)),
        {"data": D},
        mean_of(D, "y"),
    ),
)
def test_expressions_and_designs(advice, wrong, remedy, right):
    assert_allclose(estimates(followed(mean, advice, wrong, remedy)), right)


LINE = least_squares(D, "y", "x")
COUNTED = D[D["count"] > 0]
SQUARE = found(r"write (I.*)\.", "y ~ {}")


@each_remedy(
    ("'outcome ~ x1 + x2'", of("y"), of("y ~ x"), LINE),
    ("Take it out of the right-hand side", of("y ~ y + x"), of("y ~ x"), LINE),
    ("List the terms", of("y ~ ."), of("y ~ x"), LINE),
    ("Take it out of the formula", of("y ~ x + twice"), of("y ~ x"), LINE),
    ("For a square", of("y ~ (x + 1)**2"), SQUARE, least_squares(D, "y", "(x + 1) ** 2")),
    ("For a square", of("y ~ log(age)^2"), SQUARE, least_squares(D, "y", "log(age) ** 2")),
    ("For a square", of("y ~ `my age`**2"), SQUARE, least_squares(D, "y", "age ** 2")),
    (
        "inside I()",
        of("y ~ (x - 50)"),
        found(r"as in (.*)\.", "y ~ {}"),
        least_squares(D, "y", "x - 50"),
    ),
    (
        "Change the term",
        of("y ~ log(count)"),
        of("y ~ log(count + 1)"),
        least_squares(D, "y", "log(count + 1)"),
    ),
    (
        "with subset()",
        of("y ~ log(count)"),
        {"rows": "count > 0"},
        least_squares(COUNTED, "y", "log(count)"),
    ),
    (
        "with subset()",
        of("y ~ C(sqrt(x) > 1)"),
        {"rows": "x >= 0"},
        least_squares(D[D.x >= 0], "y", "x > 1"),
    ),
    (
        "Convert it to numbers",
        of("y ~ text"),
        {"new": {"text": lambda d: pd.to_numeric(d.text)}},
        least_squares(D, "y", "age"),
    ),
    (
        "Did you mean",
        of("y ~ relevel(sex, 'Male')"),
        found(r"mean (.*)\?", "y ~ relevel(sex, {})"),
        least_squares(D, "y", "sex == 'female'"),
    ),
    (
        "Leave out a variable that was not collected",
        of("y ~ x + gappy", rows="isna(gappy)"),
        of("y ~ x"),
        least_squares(GAPPED.query("gone"), "y", "x"),
    ),
)
def test_formulas(advice, wrong, remedy, right):
    assert_allclose(estimates(followed(glm, advice, wrong, remedy)), right)


@pytest.mark.parametrize("top", [10 / 3, 20 / 3])
def test_refusal_codes_go_and_the_largest_answer_stays(top):
    data = D.assign(x=[9999, top, *D.x[2:].clip(upper=3)])
    result = followed(mean, "a refusal", of("x", data=data), found('"(.*)"'))
    assert_allclose(estimates(result), mean_of(data[1:], "x"))


def test_the_interaction_of_r_is_one_of_factors():
    data = D.assign(a=D.grade, b=D.binary)
    fit = followed(
        glm,
        "interaction",
        of("y ~ interaction(a, b)", data=data),
        found(r"Write (\S+)", "y ~ {}"),
    )
    cells = data.assign(wy=D.weight * D.y).groupby(["a", "b"])[["wy", "weight"]].transform("sum")
    assert_allclose(fit.predict(data), cells.wy / cells.weight)


@pytest.mark.parametrize("term", ["ns(age)", "ns(age, knots=[500])", "rcs(age, 4)"])
def test_splines(term):
    """A natural spline holds a straight line, so adding one moves the fit by that line."""
    message = said(glm, formula=f"y ~ {term}")
    for offered in re.findall(r"ns\(\w+, .*?\)", message) or ["ns(age, knots=[50])"]:
        spline = offered.replace("(x", "(age")
        tilted, plain = (glm(formula=f"{y} ~ {spline}").predict(D) for y in ("I(y + age)", "y"))
        assert_allclose(tilted - plain, D.age)


def test_the_offset_of_r_is_an_argument():
    wrong = {"formula": "count ~ offset(log(years))", "new": {"years": "age"}, "family": "poisson"}
    remedy = {"formula": "count ~ 1", "offset": "log(years)"}
    fit = followed(glm, "offset='log(years)'", wrong, remedy)
    assert_allclose(np.exp(estimates(fit)), mean_of(D, "count") / mean_of(D, "age"))


def test_the_cluster_of_r_is_the_psu():
    assert "psu= names the clusters" in said(sg.glm, "y ~ cluster(stratum)", D)
    fit = sg.glm("y ~ 1", sg.SurveyDesign(D, psu="stratum"))
    totals = (D.y - D.y.mean()).groupby(D.stratum).sum() / len(D)
    assert_allclose(fit.tidy().std_error, np.sqrt(12 / 11 * (totals**2).sum()))


def test_a_weight_of_zero_for_those_outside_the_sample():
    data = D.assign(weight=D.weight.where(D.age > 50))
    assert "a weight of 0" in said(design_of, data)
    assert_same(
        mean(formula="y", data=data.fillna({"weight": 0})), mean(formula="y", rows="age > 50")
    )


def test_a_path_is_opened_by_read(tmp_path):
    D[["y"]].to_csv(path := tmp_path / "a.csv", index=False)
    assert "svygap.read() opens a file" in said(sg.SurveyDesign, str(path))
    assert_allclose(estimates(sg.mean("y", sg.SurveyDesign(sg.read(path)))), D.y.mean())


def test_the_form_of_margins():
    totals = {"female": 60, "male": 40}
    assert "{column: {level: total" in said(design_of(D).rake, [totals])
    raked = design_of(D).rake({"sex": totals})
    assert_allclose(estimates(sg.total("sex == 'male'", raked)), 40)


@pytest.mark.parametrize("name", ["age", "my age"])
def test_a_condition_in_place_of_many_values(name):
    data = D.assign(**{name: D.age + D.x})
    share = analysis(sg.proportion, data=data)
    result = followed(share, "Give a condition", of(name), lambda message: of(*code_in(message)))
    assert_allclose(estimates(result), mean_of(D, "age + x >= 30"))
