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
        ("age >= 30 and sex == 'male'", "Eligible", "age under 30 or sex other than male"),
        ("age >= 30 and grade == 2", "Eligible", "not eligible"),
        ("not fillna(grade == 1, False)", "Not pregnant", "pregnant"),
        ("grade != 1", "No history of cancer", "history of cancer"),
        ("grade.isin([1, 2])", "Has a job", "did not meet the criterion “has a job”"),
        ("grade != 1", "Not ill men", "did not meet the criterion “not ill men”"),
    ],
)
def test_a_named_step_says_who_failed_it_without_codes(design, condition, label, excluded):
    result = sg.mean("y", design.subset(condition, label=label))
    assert result.about.flow.steps[1].excluded.words == excluded
    assert f"({excluded})" in repr(result.methods())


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
