"""One language for subsets, recodes and formulas, with R's and Stata's translated."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.formula.functions import FUNCTIONS
from tests.manual import ROOT
from tests.support import assert_same, design_of


def coefficients(formula, design):
    return sg.glm(formula, design).tidy().estimate.to_numpy()


def least_squares(y, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y, rcond=None)[0]


def advised(call):
    with pytest.raises(sg.SvygapError, match="notation of R or Stata") as refusal:
        call()
    return re.search(r'Write "(.*)"\.', str(refusal.value))[1]


ROW_BY_ROW = [
    *(f"{name}(positive)" for name in ("log", "log2", "log10", "log1p", "exp", "exp2", "exp10")),
    *(f"{name}(positive)" for name in ("sqrt", "abs", "floor", "ceil", "sin", "cos", "round", "I")),
    *(f"{name}(age)" for name in ("center", "scale", "standardize")),
    *(f"{name}(gappy)" for name in ("isna", "isnull", "isnan", "notna", "notnull")),
    *("minimum(x, 0)", "maximum(x, 0, count)", "fillna(gappy, 0)", "where(x > 0, age, gappy)"),
    *("isin(level, ['low'])", "between(age, 30, 50)", "recode(grade, {0: 5, 1: 7})"),
    *(
        "cut(age, [30, 50])",
        "pd.cut(age, [30, 50, 70])",
        "ordered(level, ['low', 'mid', 'high'])",
        "factor(grade)",
    ),
    *("relevel(level, 'mid')", "factor(grade, [2, 1], ['two', 'one'])"),
    *("I(x > 0 and not age in [20, 21])", "I(30 < age <= 50)"),
]


def test_every_function_is_tried_and_in_the_manual():
    tried = {text.partition("(")[0] for text in ROW_BY_ROW}
    assert tried == {name for name, f in FUNCTIONS.items() if not f.in_formulas_only}
    page = (ROOT / "docs" / "formulas.md").read_text(encoding="utf-8")
    assert [name for name in FUNCTIONS if not re.search(rf"[` ]{name}[`() ]", page)] == []


@pytest.mark.parametrize("text", ROW_BY_ROW)
def test_an_expression_means_the_same_in_a_recode_and_in_a_formula(data, text):
    design = design_of(data.assign(gappy=data.positive.where(data.index % 3 > 0)))
    made = design.assign(z=text)
    assert_allclose(coefficients(f"y ~ {text}", design), coefficients("y ~ z", made), rtol=1e-9)
    if not isinstance(made.data.z.dtype, pd.CategoricalDtype):
        assert_same(sg.glm(f"{text} ~ y", design), sg.glm("z ~ y", made))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("exp10(x)", lambda d: 10**d.x),
        ("I(age.clip(lower=40))", lambda d: np.maximum(d.age, 40)),
        ("np.tanh(x)", lambda d: np.tanh(d.x)),
        ("I(age.where(x > 0, 1))", lambda d: np.where(d.x > 0, d.age, 1)),
        ("I(age.between(30, 50, inclusive='left'))", lambda d: (d.age >= 30) & (d.age < 50)),
        ("np.select([age < 40, age < 60], [0, 1], 5)", lambda d: (d.age >= 40) + 4 * (d.age >= 60)),
        ("I((x > 0).astype(int) * np.pi)", lambda d: np.pi * (d.x > 0)),
        ("poly(age, 2, raw=True)[:, 1]", lambda d: d.age**2),
        ("Q('age')", lambda d: d.age),
    ],
)
def test_a_term_may_still_use_pandas_and_numpy(data, term, column):
    assert_allclose(coefficients(f"y ~ {term}", data), least_squares(data.y, column(data)))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.where(np.isnan(m), 0, m)", lambda d: d.m.fillna(0)),
        ("np.nan_to_num(m)", lambda d: d.m.fillna(0)),
        ("I(m.fillna(value=0))", lambda d: d.m.fillna(0)),
        ("I(m.where(m.notna(), 0))", lambda d: d.m.fillna(0)),
        ("np.fmax(m, x)", lambda d: np.fmax(d.m, d.x)),
        ("I(m.combine_first(x))", lambda d: d.m.fillna(d.x)),
        ("I(grade.replace(2, np.nan))", lambda d: d.grade.where(d.grade < 2)),
        ("I(grade.map({0: 1, 1: 0}))", lambda d: 1 - d.grade.where(d.grade < 2)),
        ("np.digitize(m, [1])", lambda d: (1.0 * (d.m >= 1)).where(d.m.notna())),
        ("I(x.where(m > 1, 0))", lambda d: d.x.where(d.m > 1, 0).where(d.m.notna())),
    ],
)
def test_pandas_and_numpy_keep_the_rows_that_have_a_value(data, term, column):
    data["m"] = data.positive.where(data.index % 4 > 0)
    values = column(data).dropna()
    assert_allclose(coefficients(f"y ~ {term}", data), least_squares(data.y[values.index], values))


def test_the_cut_of_pandas_means_what_it_does_there(design):
    bands = design.assign(band="pd.cut(age, [29, 50, 70])").data
    assert bands.band.equals(pd.cut(bands.age * 1.0, [29, 50, 70]).rename("band"))


def test_the_where_of_pandas_is_not_taken_for_ours(design):
    with pytest.raises(sg.SvygapError, match="does not take those arguments"):
        design.assign(z="binary.where(x > 0, 1)")


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("C(np.where(x > 0, 1, 2))", "[T.2]"),
        ("C((x > 0) * 1)", "[T.1]"),
        ("C(x > 0)", "[T.True]"),
        ("C(age // 50)", "[T.1.0]"),
        ("factor(age // 50)", "[T.1]"),
        ("C(binary, contr.sum)", "[S.0]"),
    ],
)
def test_the_names_of_levels(data, term, name):
    assert sg.glm(f"y ~ {term}", data).tidy().term[1] == term + name


LABELS = ["[40, 60)", "it's", 'say "no"', "a ~ b", "`x`", "{", "a\\b", "1 + 2", "Peña", 2.5, True]


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("form", ["C(g, contr.treatment({!r}))", "relevel(factor(g), ref={!r})"])
def test_any_label_can_be_the_base_level(data, label, form):
    other = "!" if isinstance(label, str) else 0 * label
    data["g"] = np.where(data.binary == 1, np.array(label, object), other)
    means = data.groupby("binary").y.mean()
    fit = sg.glm(f"y ~ {form.format(label)}", data)
    assert_allclose(fit.tidy().estimate, [means[1], means[0] - means[1]])
    assert_allclose(fit.predict(data[data.binary == 0][:2]), means[0])


def test_an_interval_is_named_by_its_text(data):
    data["band"] = pd.cut(data.age, [0, 40, 80])
    old = data.y[data.age > 40].mean()
    assert_allclose(coefficients("y ~ C(band, Treatment('(40, 80]'))", data)[0], old)
    assert_allclose(coefficients("y ~ 1", sg.SurveyDesign(data).subset("band == '(40, 80]'")), old)


def test_a_misspelt_base_level(data):
    with pytest.raises(sg.SvygapError, match="base level 'Low' of 'level'.*mean 'low'"):
        sg.glm("y ~ relevel(level, 'Low')", data)


def test_natural_splines_are_those_of_r():
    # R 4.2: x <- (1:20)^1.5; fit <- lm(sqrt(x) ~ ns(x, 3)); predict(fit, data.frame(x = c(0, 100)))
    x = np.arange(1, 21) ** 1.5
    fit = sg.glm("y ~ ns(x, 3)", pd.DataFrame({"x": x, "y": np.sqrt(x)}))
    assert_allclose(
        fit.tidy().estimate, [1.38512012441, 4.64935089198, 10.7168798129, 5.97511067105], rtol=1e-9
    )
    assert_allclose(
        fit.predict(pd.DataFrame({"x": [0, 100]})), [1.20746193691, 10.1999191078], rtol=1e-9
    )


def test_the_remedy_for_knots_that_coincide(data):
    with pytest.raises(sg.SvygapError, match="Lower df"):
        sg.glm("y ~ ns(binary, 3)", data)
    assert_allclose(*(sg.glm(f"y ~ {t}", data).predict(data) for t in ("ns(binary, 1)", "binary")))


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("y ~ i.grade + c.age", "y ~ C(grade) + age"),
        ("y ~ ib2.grade", "y ~ relevel(grade, 2)"),
        ("y ~ i.grade##c.age", "y ~ C(grade) * age"),
        ("y ~ c.age##c.age", "y ~ poly(age, 2, raw=True)"),
        ("y ~ age + c.age#c.age", "y ~ poly(age, 2, raw=True)"),
        ("y ~ grade##binary", "y ~ C(grade) * C(binary)"),
        ("ln(positive) ~ as.factor(grade)", "log(positive) ~ C(grade)"),
        ("y ~ splines::ns(age, knots=c(40, 60))", "y ~ ns(age, knots=[40, 60])"),
        ("y ~ poly(age, 2, raw=TRUE)", "y ~ age + I(age**2)"),
        ("y ~ I(level %in% c('low', 'mid'))", "y ~ I(level != 'high')"),
        ("y ~ ifelse(x > 0, pmin(age, 50), NA)", "y ~ where(x > 0, minimum(age, 50), nan)"),
        ("d$y ~ as.numeric(d$x > 0)", "y ~ I(x > 0)"),
    ],
)
def test_a_foreign_formula_is_translated(data, theirs, ours):
    translated = advised(lambda: sg.glm(theirs, data))
    assert_allclose(coefficients(translated, data), coefficients(ours, data), rtol=1e-8)


@pytest.mark.parametrize(
    ("theirs", "truth"),
    [
        ("!is.na(gappy) & age > 50", lambda d: d.gappy.notna() & (d.age > 50)),
        ("gappy != . & inrange(age, 30, 40)", lambda d: d.gappy.notna() & d.age.between(30, 40)),
        ("missing(gappy) | inlist(grade, 0, 2)", lambda d: d.gappy.isna() | (d.grade != 1)),
        ("!grade %in% c(0, 2)", lambda d: d.grade == 1),
        ("!round(gappy) %in% c(0, 1)", lambda d: ~d.gappy.round().isin([0, 1])),
        ("!round(gappy) %in% 0:1", lambda d: ~d.gappy.round().isin([0, 1])),
        ("!inrange(gappy, 0, 1)", lambda d: ~d.gappy.between(0, 1)),
        ("!missing(gappy, age)", lambda d: d.gappy.notna()),
    ],
)
def test_a_foreign_condition_is_translated(data, theirs, truth):
    design = sg.SurveyDesign(data.assign(gappy=data.x.where(data.index % 3 > 0)))
    subset = design.subset(advised(lambda: design.subset(theirs)))
    assert subset.data.index.equals(data.index[truth(design.data)])


def test_columns_and_labels_that_only_look_foreign(data):
    data = data.assign(NA=data.age, c=data.x, mark=np.where(data.binary, "c(1)!", "#"))
    data["i.x"] = data.positive
    fitted = coefficients("y ~ NA + I(c.abs()) + i.x + I(mark == 'c(1)!')", data)
    assert_allclose(
        fitted, least_squares(data.y, data.age, data.x.abs(), data.positive, data.binary)
    )


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("as.numeric(level)", "recode"),
        ("C(grade, 2)", r"contr.treatment\(2\)"),
        ("log(age, 10)", "those arguments"),
        ("cut(age, 4)", "start of each band"),
        ("offset(log(age))", "offset="),
        ("rcs(age, 4)", r"ns\(x, df=4\)"),
        (".", "List the terms"),
    ],
)
def test_what_is_done_in_another_way(data, term, remedy):
    with pytest.raises(sg.SvygapError, match=remedy):
        sg.glm(f"count ~ x + {term}", data)


@pytest.mark.parametrize("analysis", [sg.mean, sg.total, sg.proportion, sg.quantile])
def test_a_leading_tilde_is_questioned(design, analysis):
    with pytest.warns(sg.SvygapWarning) as caught:
        analysis("~binary", design)
    assert 'write "binary"; if you mean the opposite, write "not binary"' in str(caught[0].message)
    with pytest.raises(sg.SvygapError, match="leave out any ~"):
        analysis("~age", design)


@pytest.mark.parametrize(
    ("typed", "size"),
    [
        ("bs(age,df=4)", 4),
        ('C(level,Treatment("low"))', 2),
        ("level", 2),
        ("age", 4),
        ("x:level", 2),
        ("x + I(x**2)", 2),
        ("x", 1),
        ("count", 2),
    ],
)
def test_a_term_is_found_as_typed_or_by_its_variable(design, typed, size):
    fit = sg.glm(
        "y ~ bs(age, df=4) + C(level, Treatment('low')) * x + I(x**2) + log1p(count) + sqrt(count)",
        design,
    )
    assert fit.test(typed).df_numerator == size


def test_a_term_that_is_not_there(design):
    with pytest.raises(sg.SvygapError, match="no term 'lvel'"):
        sg.glm("y ~ level", design).test("lvel")


@pytest.mark.parametrize(
    ("codes", "yes"),
    [([2, 1, 9], 1), (["No", "Yes", None], 1), ([0, 5, 0], 1)],
    ids=["yes and no", "text", "another number"],
)
def test_the_remedy_for_an_outcome_that_is_not_binary(data, codes, yes):
    data["my answer"] = data.grade.map(dict(enumerate(codes)))
    with pytest.raises(sg.SvygapError, match="must be 0/1") as refusal:
        sg.glm("`my answer` ~ 1", data, family="binomial")
    outcome = re.search(r'"(.*?)"', str(refusal.value))[1]
    answered = data if codes[2] == 0 else data[data.grade < 2]
    odds = np.exp(sg.glm(f"{outcome} ~ 1", data, family="binomial").tidy().estimate[0])
    assert_allclose(odds / (1 + odds), (answered.grade == yes).mean())


def test_the_remedy_for_a_count_out_of_n(data):
    data["n"] = data["count"] + data.grade + 1
    with pytest.raises(sg.SvygapError, match=r"cbind\(count, n - count\).*offset='log\(n\)'"):
        sg.glm("count / n ~ 1", data, family="binomial")
    odds = sg.glm("cbind(count, n - count) ~ 1", data, family="binomial").tidy(exponentiate=True)
    assert_allclose(odds.estimate, data["count"].sum() / (data.n - data["count"]).sum())
    fit = sg.glm("count ~ 1", data, family="poisson", offset="log(n)")
    assert_allclose(np.exp(fit.tidy().estimate), data["count"].sum() / data.n.sum())
