"""The flow of rows: its counts against pandas, its words, and its diagram."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import svygap as sg
from tests.contract.case import all_cases
from tests.support import design_of, survey_data

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")


def holed(seed=0):
    """Zero weights and missing values that overlap in every way."""
    data, rng = survey_data(rows_per_psu=80), np.random.default_rng(seed)
    for name in ("age", "group", "sex", "x", "y"):
        data[name] = data[name].where(rng.random(len(data)) > 0.06)
    return data.assign(weight=data["weight"].where(rng.random(len(data)) > 0.1, 0))


def counts(flowing):
    """(kept, excluded, unknown) of each step, and the size of each group, once they add up."""
    frame = flowing.flow().to_frame()
    steps, groups = frame.dropna(), frame["kept"][frame["excluded"].isna()].tolist()
    rows = [tuple(map(int, row)) for row in steps[["kept", "excluded", "unknown"]].to_numpy()]
    assert all(sum(row) == above[0] for above, row in itertools.pairwise(rows))
    assert not groups or sum(groups) == rows[-1][0]
    return rows, groups


def narrowed(rows, keep, known=None):
    unknown = 0 if known is None else int(rows[known].isna().sum())
    return rows[keep], (int(keep.sum()), len(rows) - int(keep.sum()) - unknown, unknown)


VARIANTS = {
    "taylor": lambda design: design,
    "jackknife": lambda design: design.jackknife(),
    "raked": lambda design: design.rake({"level": {"high": 1, "low": 2, "mid": 3}}).brr(0.5),
}


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_each_step_counts_what_pandas_does(variant):
    data = holed()
    design = variant(design_of(data).subset("age >= 30"))
    rows, weighted = narrowed(data, data["weight"] > 0)
    rows, adults = narrowed(rows, rows["age"] >= 30, "age")
    assert counts(design) == ([(len(data), 0, 0), weighted, adults], [])

    formulas = {"crude": "y ~ level", "adjusted": "y ~ level + x"}
    gaps = sg.decompose_mean(formulas, design, group="group", reference="a", compare="c", by="sex")
    rows, by = narrowed(rows, rows["sex"].notna())
    rows, groups = narrowed(rows, rows["group"].isin(["a", "c"]), "group")
    lacking = rows[["x", "y"]].isna().sum()
    rows, complete = narrowed(rows, rows[["x", "y"]].notna().all(axis=1))
    expected = [(len(data), 0, 0), weighted, adults, by, groups, complete]
    for result in (gaps, gaps.by_covariate(), gaps.contrast("female", "male")):
        assert counts(result) == (expected, rows.groupby(["sex", "group"]).size().tolist())
    footnotes = " ".join(gaps.flow().footnotes)
    assert all(f"{name} (n = {count})" in footnotes for name, count in lacking.items())
    assert "some lacked more than one" in footnotes


@pytest.mark.parametrize("case", all_cases(), ids=lambda case: case.name)
def test_every_analysis_ends_at_the_rows_that_it_used(case):
    result = case.run(design_of(case.data(0)))
    steps, _ = counts(result)
    if result.about.counts is not None:
        assert steps[-1][0] == result.about.counts["used"].sum()
    assert not set("~`*_[") & set(result.methods().prose.text.replace("attained_age", ""))


def test_rows_that_a_survival_decomposition_drops_later_are_counted(data):
    data["site"] = np.where(data["group"] == "a", data.index % 3, data.index % 4)
    gaps = sg.decompose_survival(
        "Surv(positive, binary) ~ x",
        design_of(data),
        group="group",
        reference="a",
        times=1,
        baseline_by="site",
        drop_unmatched=True,
    )
    rows, step = narrowed(data, data["site"] != 3)
    assert counts(gaps) == ([(len(data), 0, 0), step], rows.groupby("group").size().tolist())


def test_pooled_counts_are_the_first_imputations_where_they_differ(design):
    rng = np.random.default_rng(0)
    imputed = [design.assign(income=rng.normal(size=len(design.data))) for _ in range(3)]
    each = [sg.mean("y", own.subset("income > 0")) for own in imputed]
    sizes = [int((own.data["income"] > 0).sum()) for own in imputed]
    pooled = sg.pool(each)
    assert counts(pooled) == counts(each[0]) and counts(pooled)[0][-1][0] == sizes[0]
    for text in (" ".join(pooled.flow().footnotes), repr(pooled.methods())):
        assert f"those of the first; the number analysed was {min(sizes)} to {max(sizes)}" in text
    alike = sg.pool(sg.mean("income", own.subset("x > 0")) for own in imputed)
    assert "imputations" not in repr(alike.flow())


def test_pooled_subgroups_add_up():
    each = [
        sg.decompose_mean("y ~ x", design_of(holed(seed)), group="group", reference="a", by="sex")
        for seed in range(2)
    ]
    assert counts(sg.pool(each).by_covariate()) == counts(each[0]) != counts(each[1])


@pytest.mark.parametrize(
    ("condition", "kept", "excluded"),
    [
        ("age >= 30", "age 30 or more", "age under 30"),
        ("30 < age", "age over 30", "age 30 or less"),
        ("30 <= age < 60", "age 30 to under 60", "age under 30, or 60 or more"),
        ("between(age, 30, 60)", "age 30 to 60", "age under 30, or over 60"),
        ("sex == 'male'", "sex male", "sex other than male"),
        ("group not in ['a', 'b']", "group other than a or b", "group a or b"),
        ("grade == 1", "grade equal to 1", "grade other than 1"),
        ("not binary", "not binary", "binary"),
        ("binary == False", "not binary", "binary"),
        ("notna(x)", "x known", "x missing"),
        ("fillna(x > 0, True)", "x over 0 or unknown", "x 0 or less"),
        ("not (x > 0 or binary)", "x 0 or less and not binary", "x over 0 or binary"),
        (
            "x > 0 and (y < 1 or binary)",
            "x over 0 and (y under 1 or binary)",
            "x 0 or less or (y 1 or more and not binary)",
        ),
    ],
)
def test_a_condition_and_its_opposite_in_words(design, condition, kept, excluded):
    step = sg.mean("y", design.subset(condition)).about.flow.steps[1]
    assert (step.words, step.excluded.words) == (kept, excluded)


def test_steps_take_names_and_labels_that_come_later(design):
    design = design.subset("age >= 30").subset("x > 0", label="Exposed").subset(design.data.y > 0)
    steps = design.label(age="Age in years").flow().to_frame()["step"].tolist()
    assert steps == ["Whole sample", "Age in years 30 or more", "Exposed", "Chosen by the analyst"]
    replaced = design.assign(age="age / 10").label(age="Decades")
    assert replaced.flow().to_frame()["step"][1] == "Age 30 or more"


@pytest.mark.parametrize(
    ("condition", "label", "excluded"),
    [
        ("age >= 30", "Aged 30 or over", "not aged 30 or over"),
        ("not fillna(grade == 1, False)", "Not pregnant", "pregnant"),
        ("grade != 1", "No history of cancer", "history of cancer"),
        ("grade != 1", "Without diabetes", "with diabetes"),
        *(
            ("age >= 30", name, f"did not meet the criterion “{name}”")
            for name in (
                *("Has a job", "Not ill men", "No diabetes & insured", "No longer smoking"),
                *("No cancer; fasting", "No diabetes/CVD", "Texas", "Aged 30 and insured"),
            )
        ),
    ],
)
def test_a_named_step_says_who_failed_it_by_its_name(design, condition, label, excluded):
    result = sg.mean("y", design.subset(condition, label=label))
    assert result.about.flow.steps[1].excluded.words == excluded
    assert f"({excluded})" in repr(result.methods())


def test_a_steps_name_keeps_a_capital_that_it_may_need(design):
    design = design.subset("age >= 30", label="Texas").subset("x > 0", label="Insured adults")
    assert "interest (Texas; insured adults)" in repr(sg.mean("y", design).methods())


UNCODED = "missing or outside its categories"


@pytest.mark.parametrize(
    ("analyse", "words"),
    [
        (lambda d: sg.glm("y ~ cut(age, [40, 60])", d), f"(age {UNCODED})"),
        (lambda d: sg.mean("y", d, by="kind"), f"(kind {UNCODED})"),
        (lambda d: sg.mean("y", d.assign(copy="kind"), by="copy"), f"(copy {UNCODED})"),
        (lambda d: sg.mean("age", d.assign(age="recode(age, {30: 1})")), f"(age {UNCODED})"),
        (lambda d: sg.mean("y", d.subset("notna(kind)")), f"(kind {UNCODED})"),
        (lambda d: sg.mean("y", d.subset("notna(cut(age, [40]))")), "(age in its categories)"),
        (lambda d: sg.mean("y", d.subset("kind == 'A'")), f"; kind {UNCODED} (n"),
        (lambda d: sg.mean("y", d.subset("notna(kind)", label="A or B")), "criterion “A or B”)"),
        (lambda d: sg.decompose_mean("y ~ x", d, group="kind", reference="A"), f"(kind {UNCODED})"),
        (
            lambda d: sg.decompose_mean("y ~ x", d, group="sex", reference="male", by="kind"),
            f"(kind {UNCODED})",
        ),
        (
            lambda d: sg.decompose_mean(
                "y ~ kind + part", d, group="sex", reference="male", by="binary"
            ),
            "), and missing or outside the categories for kind (n",
        ),
        (lambda d: sg.mean("y", d.subset("recode(grade, {1: 1, 2: 0})")), f"; grade {UNCODED} (n"),
        (lambda d: sg.table_one(["kind"], d), "For kind, a value outside the categories counts as"),
        (lambda d: sg.glm("y ~ cut(part, [0, 50])", d), "(part missing)"),
    ],
)
def test_a_value_outside_the_categories_is_not_called_missing(data, analyse, words):
    data["part"] = data["age"].where(data["x"] > -1)
    result = analyse(design_of(data).assign(kind="recode(group, {'a': 'A', 'b': 'B'})"))
    assert words in repr(result.methods())
    shown = " ".join([*result.notes, *(text.get_text() for text in result.flow().plot().texts)])
    assert "(missing: kind" not in shown and "(missing: age" not in shown


def test_table_one_does_not_claim_complete_data():
    table = sg.table_one(["x"], design_of(holed()), by="sex")
    assert table.flow().to_frame()["step"].iloc[-1] == "Classified by sex"


def test_person_years_are_called_so_and_their_people_counted(data):
    years = design_of(sg.person_years(data, duration="positive * 3", event="binary"))
    text = repr(sg.mean("binary", years.subset("sex == 'male'")).methods())
    assert f"Of the {len(years.data):,} person-year records" in text
    assert f"analysed were those of {(data['sex'] == 'male').sum()} people." in text


def test_each_subgroup_of_repeated_measures_has_its_own_subjects(data):
    visits = data.merge(pd.DataFrame({"t": [0, 1, 2]}), how="cross").assign(
        id=lambda d: d.index // 3
    )
    options = {"group": "binary", "reference": 0, "time": "t", "subject": "id", "by": "sex"}
    gaps = sg.decompose_longitudinal("y ~ x", visits, times=[1], bandwidth=2, **options)
    women, men = data.groupby("sex").size()
    assert f"of {women} subjects (females); and {men} subjects (males)." in repr(gaps.methods())


@pytest.mark.parametrize(
    ("label", "condition", "words"),
    [
        ("Age, years", "age < 25 or age >= 65", "age under 25 years or age 65 years or more"),
        ("Age (years)", "25 <= age < 65", "age 25 to under 65 years"),
        ("Age (years)", "age > 1", "age over 1 year"),
        ("Age, years", "age > x", "age (years) over x"),
        ("Age, years", "age * 12 > 400", "age (years) × 12 over 400"),
        ("Glucose, mg/dL", "age > 30", "glucose over 30 mg/dL"),
        ("Fat (%)", "age > 30", "fat over 30%"),
        ("Age (at entry)", "age > 30", "age (at entry) over 30"),
    ],
)
def test_a_labels_unit_follows_the_number(design, label, condition, words):
    assert sg.mean("y", design.label(age=label).subset(condition)).about.population == words


@pytest.mark.parametrize("label", ["", " ", 3, ["Adults"]])
def test_a_label_must_be_words(design, label):
    with pytest.raises(sg.SvygapError, match="label= takes words"):
        design.subset("age >= 30", label=label)


def test_a_table_of_counts_has_no_flow():
    table = pd.DataFrame({"year": range(2000, 2006), "cases": 50, "people": 1000})
    rates = sg.fit_rates(table, count="cases", population="people", time="year", seed=1)
    with pytest.raises(sg.SvygapError, match="table of counts"):
        rates.flow()


@pytest.mark.parametrize("by", ["sex", "band"])
@pytest.mark.parametrize("size", [None, (3, 4)])
def test_the_diagram_keeps_its_text_in_boxes_that_keep_apart(by, size):
    long = "A $very$ long label, such as a questionnaire has, with " + "W" * 70
    design = design_of(holed()).assign(band="cut(age, [20, 30, 40, 50, 60, 70])")
    design = design.label(x=long, group=long).subset("x > -2").subset("age > 21", label=long)
    gaps = sg.decompose_mean("y ~ x", design, group="group", reference="a", by=by)
    ax = gaps.flow().plot(size and plt.subplots(figsize=size, dpi=300)[1])
    ax.figure.draw_without_rendering()
    boxes = [p.get_window_extent() for p in ax.patches if isinstance(p, plt.Rectangle)]

    def holds(box, inner):
        return box.contains(*inner.min) and box.contains(*inner.max)

    assert all(holds(ax.figure.bbox, box) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    texts = [text for text in ax.texts if text.get_text()]
    assert all(any(holds(box, t.get_window_extent()) for box in boxes) for t in texts)
    shown = [text.get_text() for text in texts]
    assert all(f"n = {kept:,}" in shown for kept, *_ in counts(gaps)[0])
