"""Labels, and the words that they give tables and sentences."""

import json

import pandas as pd
import pyreadstat
import pytest
from matplotlib.text import Text

import svygap as sg
from svygap.formula.expression import Expression
from svygap.formula.phrases import phrase
from svygap.results import account
from svygap.results.titles import name_of
from tests.support import design_of, survey_data

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")

LABELS = {"y": "Score", "age": "Age", "level": "Level", "sex": "Sex", "group": "Race", "x": "Dose"}
GAP = {"group": "group", "reference": "a", "compare": "b"}


@pytest.fixture
def design():
    return design_of(survey_data()).label(**LABELS)


def terms(result, **options):
    table = result.table(**options).rounded()
    return [row[table.keys - 1] for row in table.rows]


def title(design, variable="y"):
    return sg.mean(variable, design).about.title


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age >= 30", "Age ≥ 30"),
        ("I((age - 50) ** 2)", "(Age − 50) squared"),
        ("y - (age - x)", "Score − (Age − Dose)"),
        ("y / (age * x)", "Score / (Age × Dose)"),
        ("np.log(y)", "log(Score)"),
        ("age > 1 and (x > 1 or y > 1)", "Age > 1 and (Dose > 1 or Score > 1)"),
        ("not (age > 1 and x > 1)", "Age ≤ 1 or Dose ≤ 1"),
        ("level not in ['a', 'b']", "Level other than a or b"),
        ("sex == 'age'", "Sex = age"),
        ("between(age, 20, 39)", "20 ≤ Age ≤ 39"),
        ("recode(y, {1: 0, 2: 1})", "Score = 2"),
        ("recode(y, {1: 5, 5: 1})", "Score (recoded)"),
        ("where(x > 0, y, 0)", "Score if Dose > 0, otherwise 0"),
        ("isna(y)", "Score missing"),
        ("not between(age, 20, 39)", "Age < 20, or > 39"),
        ("fillna(y, 0)", "Score (0 if missing)"),
        ("fillna(y > 1, True)", "Score > 1 or unknown"),
    ],
)
def test_an_expression_in_words(text, words):
    assert phrase(Expression(text).tree, LABELS) == words


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("sex * age", ["Sex: female", "Sex: male", "Age", "Sex: male × Age"]),
        ("age + I(age**2)", ["Age", "Age squared"]),
        ("bs(age, df=3)", [f"Age (spline), term {k} of 3" for k in (1, 2, 3)]),
        ("C(sex, contr.treatment('male'))", ["Sex: male", "Sex: female"]),
        ("C(sex, contr.sum)", ["Sex: female against the average"]),
        ("C(level, contr.poly)", ["Level: linear trend", "Level: quadratic trend"]),
        ("sex:x", ["Sex: female × Dose", "Sex: male × Dose"]),
        ("C(grade * 1.0)", [f"grade × 1.0: {k}" for k in (0, 1, 2)]),
    ],
)
def test_coefficients_in_words(design, right, words):
    fit = sg.glm(f"y ~ {right}", design)
    assert terms(fit) == ["Intercept", *words]
    assert set(fit.tidy().term) <= set(fit.table().to_frame().term)


def test_levels_that_look_like_code_stay_as_they_are(design):
    odd = design.assign(sex="recode(sex, {'female': 'T.a', 'male': 'b]:x[c'})").label(sex="Sex")
    assert terms(sg.glm("y ~ 0 + sex + sex:x", odd)) == [
        *("Sex: T.a", "Sex: b]:x[c", "Sex: T.a × Dose", "Sex: b]:x[c × Dose")
    ]


def test_thresholds_and_contrasts_of_terms(design):
    fit = sg.glm("grade ~ level", design, family="ordinal")
    assert terms(fit)[-1] == "Threshold between 1 and 2"
    assert terms(fit.contrast("level[T.low]", "level[T.mid]")) == ["Level: low minus Level: mid"]


def test_labels_last_through_every_step(design):
    later = design.assign(z="y").subset("age > 25").jackknife()
    later = later.poststratify("sex", {"female": 100, "male": 90})
    assert title(later) == title(later.data) == "Mean of score"
    assert title(later, "y > 2") == "Mean of score > 2"
    assert title(later.label(y=None)) == "Mean of y"
    imputed = (design_of(survey_data(seed)).label(**LABELS) for seed in (0, 1))
    assert terms(sg.pool(sg.glm("y ~ age", each) for each in imputed)) == ["Intercept", "Age"]


def test_a_replaced_column_loses_its_label_but_an_earlier_subset_keeps_it(design):
    later = design.label(age="Years").subset("age >= 30").assign(age="age / 10")
    assert title(later, "age") == title(later.data, "age") == "Mean of age"
    result = sg.mean("age", later.label(age="Decades"))
    assert result.about.title == "Mean of decades"
    assert result.about.population == "years 30 or more"


def test_bad_labels_are_refused(design):
    with pytest.raises(sg.SvygapError, match=r"no column 'agee'.*'age'"):
        design.label(agee="Age")
    for bad in (3, " ", ["Age"]):
        with pytest.raises(sg.SvygapError, match="must be text"):
            design.label(age=bad)


@pytest.mark.parametrize("suffix", ["xport", "dta", "sav"])
def test_a_file_brings_its_labels(tmp_path, suffix):
    path = tmp_path / f"people.{suffix.replace('xport', 'xpt')}"
    write = getattr(pyreadstat, f"write_{suffix}")
    write(pd.DataFrame({"BMI": [20.0, 25, 33]}), str(path), column_labels=["Body mass index"])
    assert title(sg.read(path), "BMI >= 30") == "Mean of body mass index ≥ 30"


def test_two_columns_with_one_label_keep_their_rows(design):
    same = design.label(x="Age")
    models = sg.glm({"one": "y ~ age", "other": "y ~ x"}, same)
    assert terms(models) == ["Intercept", "Age (age)", "Age (x)"]
    parts = sg.decompose_mean("y ~ age + x", same, **GAP).by_covariate().table().rounded()
    assert [row[1] for row in parts.rows] == ["Age (age)", "Age (x)"]


def test_a_column_called_as_a_term_or_a_key_does_not_rename_it(design):
    clash = design.assign(total="x", race="group", group="age").label(total="Sum", group="Age")
    gap = sg.decompose_mean("y ~ total + group", clash, **GAP | {"group": "race"})
    assert gap.table().rounded().header[0] == "race"
    assert terms(gap)[3:] == ["total", "explained", "unexplained", "percent explained"]
    assert terms(gap.model) == ["Intercept", "Sum", "Age"]


def test_a_label_stays_text(design):
    fit = sg.glm("y ~ x", design.label(x="<b>$5 & $6</b>\n{0}|*a*"))
    table = fit.table()
    assert "&lt;b&gt;$5 &amp; $6&lt;/b&gt; {0}|*a*" in table.to_html()
    assert r"\<b\>\$5 \& \$6\</b\> \{0\}\|\*a\*" in table.to_markdown()
    assert r"\$5 \& \$6" in table.to_latex()
    assert "{0}|*a*" in account.methods(fit).text
    assert any(r"\$5 & \$6" in text.get_text() for text in fit.plot().figure.findobj(Text))


def test_subgroups_and_models_read_as_in_a_journal(design):
    gaps = sg.decompose_mean({"crude": "y ~ age", "full": "y ~ age + x"}, design, by="sex", **GAP)
    table, tidy = gaps.table(digits=2).rounded(), gaps.tidy()
    assert table.header == ("Sex", "Race", "term", "crude", "full")
    assert [row[0] for row in table.rows if row[0]] == ["female", "male"]
    row = tidy.query("sex == 'female' and model == 'full' and term == 'explained'").iloc[0]
    assert table.rows[4][-1] == f"{row.estimate:.2f} ({row.conf_low:.2f} to {row.conf_high:.2f})"
    assert gaps.table().to_frame().sex.tolist() == ["female"] * 7 + ["male"] * 7
    women, _ = account.finding(gaps)
    assert women.startswith("Females. For b, the mean score is")
    assert (women.count("a gap of"), women.count("The model “")) == (1, 2)
    assert "in the explained part" in account.finding(gaps.contrast("female", "male"))[0]


def test_a_finding_follows_a_coefficient_across_models(design):
    models = {"crude": "binary ~ sex", "full": "binary ~ sex + bs(age, df=3)"}
    fits = sg.glm(models, design, family="binomial")
    (finding,) = account.finding(fits)
    assert "For sex: male, it is" in finding and "“crude” and" in finding
    assert sum("odds ratio" in note for note in fits.table(exponentiate=True).footnotes) == 1


SURV = "Surv(positive, binary)"
NAMED = {
    "Mean of y: 'b' minus 'a'": lambda d: sg.mean("y", d, by="group").contrast("b", "a"),
    "Mean of y: 1 minus 0": lambda d: sg.mean("y", d, by="binary").contrast(1, 0),
    "Mean of y: trend over binary": lambda d: sg.mean("y", d, by="binary").trend("binary"),
    "Ratio of y to age": lambda d: sg.ratio("y", "age", d),
    "Proportion of age >= 50": lambda d: sg.proportion("age >= 50", d),
    "Quantiles of y": lambda d: sg.quantile("y", d),
    "Regression of y": lambda d: sg.glm("y ~ x", d),
    "Margins of y by sex": lambda d: sg.glm("y ~ sex", d).margins("sex"),
    "Quantile regression of y": lambda d: sg.quantreg("y ~ x", d),
    "level by sex": lambda d: sg.crosstab("sex", "level", d),
    "Characteristics of the sample, by group": lambda d: sg.table_one("y", d, by="group"),
    f"Kaplan-Meier estimate of {SURV}": lambda d: sg.kaplan_meier(SURV, d),
    f"Cox regression of {SURV}": lambda d: sg.cox(f"{SURV} ~ x", d),
    "Peters-Belson decomposition of y, by sex": lambda d: sg.decompose_mean(
        "y ~ x", d, by="sex", **GAP
    ),
    "Contributions to the explained part of the gap in y": lambda d: sg.decompose_mean(
        "y ~ x", d, **GAP
    ).by_covariate(),
    "Peters-Belson decomposition of quantiles of y": lambda d: sg.decompose_quantile(
        "y ~ x", d, **GAP
    ),
    f"Peters-Belson decomposition of {SURV}": lambda d: sg.decompose_survival(
        f"{SURV} ~ x", d, times=[1], **GAP
    ),
    "Causal decomposition of y": lambda d: sg.decompose_causal(
        "y ~ group + x", d, mediators="x ~ group", **GAP
    ),
    "Rates of binary": lambda d: sg.survey_rates("binary", d, group="group"),
}


@pytest.mark.parametrize("name", NAMED)
def test_labels_leave_alone_the_name_by_which_programs_know_a_result(design, name):
    result = NAMED[name](design.label(binary="Event", positive="Years"))
    assert name_of(result.about.title) == name != result.about.title


def test_files_are_named_after_columns_and_headings_after_labels(design, tmp_path):
    page = sg.write_report([sg.pool([sg.mean("y", design)] * 2)], tmp_path)
    assert (tmp_path / "tables" / "01-mean-of-y.csv").exists()
    (stored,) = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))["results"]
    assert stored["title"] == "Mean of y" and "Mean of score" in page.read_text(encoding="utf-8")


def test_a_label_leaves_alone_the_name_of_rates_from_counts():
    table = pd.DataFrame({"year": [1, 2, 3], "n": [90, 100, 110], "people": 10**5})
    table.attrs["labels"] = {"n": "Deaths"}
    rates = sg.fit_rates(table, count="n", population="people", time="year", seed=1)
    assert (name_of(rates.about.title), rates.about.title) == ("Rates of n", "Rates of deaths")
    assert name_of(rates.percent_change().about.title).endswith(" of n")


def test_a_label_leaves_alone_the_name_of_a_trend_in_one_coefficient(design):
    gap = sg.decompose_mean("y ~ x + age", design, by="binary", **GAP)
    title = gap.model.trend("binary", "x").about.title
    assert name_of(title) == "Regression of y, by binary: trend in x over binary"
    assert "trend in dose" in title
