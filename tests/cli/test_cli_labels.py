import json

import pytest

from tests.cli.support import DESIGN, SURVEY

MEAN = f"estimate mean {SURVEY} bmi {DESIGN}"


def test_a_label_reaches_the_text_and_not_the_csv(svygap):
    labels = "--by origin --label 'bmi = BMI = kg/m²' --label 'origin=Origin of birth'"
    shown = svygap(f"{MEAN} {labels}").out
    assert "Mean of BMI = kg/m²" in shown and "Origin of birth" in shown
    plain = svygap(f"{MEAN} --by origin --format csv")
    assert svygap(f"{MEAN} {labels} --format csv").out == plain.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--label bmi", "takes 'column = words'"),
        ("--label bmi=A --label bmi=B", "twice"),
        ("--label bmj=A", "no column 'bmj'"),
    ],
)
def test_bad_labels_are_refused(svygap, flags, message):
    outcome = svygap(f"{MEAN} {flags}")
    assert outcome.status != 0 and message in outcome.err


def test_a_shared_label_does_not_outlive_its_column(svygap, tmp_path):
    own = [
        ("old", ""),
        ("old", "recode.old = 'age > 60'"),
        ("bmi", "recode.bmi = 'bmi / 10'"),
        ("old", "recode.old = 'age > 60'\nlabels.old = 'Over 60'"),
    ]
    (tmp_path / "run.toml").write_text(
        f"version = 1\ndata.file = '{SURVEY}'\nrecode.old = 'age > 45'\n"
        "labels = { old = 'Over 45', bmi = 'Body mass', new = 'Novelty' }\n"
        + "".join(
            f"[[analysis]]\nkind = 'mean'\nvariable = '{name}'\nrecode.new = 'age'\n{more}\n"
            for name, more in [*own, ("new", "")]
        )
    )
    assert svygap("run", tmp_path / "run.toml", "--out", tmp_path / "out").status == 0
    stored = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))["results"]
    names = ["over 45", "old", "bmi", "over 60", "novelty"]
    for each, name in zip(stored, names, strict=True):
        assert f"The weighted mean of {name} was" in each["methods"]


def test_an_analysis_file_labels_recodes_and_overrides_shared_labels(svygap, tmp_path):
    (tmp_path / "run.toml").write_text(
        f"""version = 1
data.file = '{SURVEY}'
recode.old = "age > 45"
labels = {{ bmi = "Shared", old = "Older age" }}
[[analysis]]
kind = "glm"
formula = "bmi ~ old + I(age ** 2)"
labels = {{ bmi = "Body mass", age = "Years" }}
"""
    )
    assert svygap("run", tmp_path / "run.toml", "--out", tmp_path / "out").status == 0
    page = next((tmp_path / "out").glob("*.html")).read_text("utf-8")
    assert all(words in page for words in ("of body mass", "Older age", "Years squared"))
    (stored,) = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))["results"]
    assert [row["term"] for row in stored["estimates"]] == ["Intercept", "old", "I(age ** 2)"]
