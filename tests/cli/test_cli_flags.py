"""`svygap decompose` and `svygap estimate` give what the Python functions give."""

import json
import shlex

import pandas as pd
import pytest

import svygap as sg
from tests.cli.support import DESIGN, FILES, SURVEY, assert_same_numbers, survey_design

FILE = shlex.quote(str(SURVEY))
GAP = f"decompose mean {FILE} 'bmi ~ age' --group origin --reference White"


def gap(design):
    return sg.decompose_mean("bmi ~ age", design, group="origin", reference="White")


@pytest.mark.parametrize(
    ("flags", "change"),
    [
        ("", lambda design: design),
        ("--variance jackknife", lambda design: design.jackknife()),
        ("--variance brr", lambda design: design.brr()),
        ("--variance fay --fay 0.3", lambda design: design.brr(0.3)),
        ("--variance bootstrap --replicates 20", lambda design: design.bootstrap(20, seed=1)),
        (
            "--variance perturbation --replicates 20 --seed 0",
            lambda design: design.bootstrap(20, seed=0, kind="perturbation"),
        ),
        ("--recode 'old = age > 25' --subset old", lambda design: design.subset("age > 25")),
        (
            """--poststratify '{by = ["code", "psu"], totals = {1 = {1 = 5, 2 = 6}, 3 = {1 = 7, 2 = 8}}}'""",  # noqa: E501
            lambda d: d.poststratify(["code", "psu"], {(1, 1): 5, (1, 2): 6, (3, 1): 7, (3, 2): 8}),
        ),
        (
            "--rake '{code = {1 = 4, 3 = 6}, psu = {1 = 5, 2 = 5}}' --subset 'age > 25'",
            lambda d: d.rake({"code": {1: 4, 3: 6}, "psu": {1: 5, 2: 5}}).subset("age > 25"),
        ),
    ],
)
def test_designs(svygap, flags, change):
    outcome = svygap(f"{GAP} {DESIGN} --format csv {flags}")
    assert_same_numbers(outcome.out, gap(change(survey_design())))


@pytest.mark.parametrize("columns", ["'r[0-9]+'", " ".join(f"r{i}" for i in range(10))])
def test_supplied_replicates(svygap, tmp_path, columns):
    data = pd.read_csv(SURVEY)
    data = data.assign(**{f"r{i}": data.weight * (data.stratum != i + 1) for i in range(10)})
    data.to_csv(tmp_path / "x.csv", index=False)
    outcome = svygap(
        f"estimate mean --replicate-weights {columns} --variance jackknife --replicate-scale 0.9 "
        "--center mean --weights weight --format csv",
        *(tmp_path / "x.csv", "age"),
    )
    design = sg.ReplicateDesign(
        data, weights="weight", replicates="r[0-9]+", method="jackknife", scale=0.9, center="mean"
    )
    assert_same_numbers(outcome.out, sg.mean("age", design))


@pytest.mark.parametrize(
    "groups",
    [
        "--group code --reference 3 --compare 1",
        "--group code --reference 3.0",
        "--recode 'g = code * 1.0' --group g --reference 3",
        "--recode 'g = code == 3' --group g --reference true --compare False",
        "--recode 'g = code == 3' --group g --reference 1",
        """--recode "g = recode(code, {3: '01', 1: '1'})" --group g --reference 01""",
        "--group origin --reference White --compare 'Me\u0301xican American'",
    ],
)
def test_labels_typed_as_text_find_their_codes(svygap, groups):
    outcome = svygap(f"decompose mean {FILE} 'bmi ~ age' {DESIGN} --format csv {groups}")
    assert_same_numbers(outcome.out, gap(survey_design()))


def test_columns_match_in_another_case_unless_that_is_in_doubt(svygap, tmp_path):
    data, path = pd.read_csv(SURVEY).rename(columns=str.upper), tmp_path / "sas.csv"
    data.to_csv(path, index=False)
    command = f"decompose mean --group origin --reference White {DESIGN} --format csv"
    outcome = svygap(command, path, "bmi ~ age")
    assert_same_numbers(outcome.out, gap(survey_design()))
    assert "'AGE' for 'age'" in outcome.err
    assert "no column 'Age'" in svygap(command, path, "bmi ~ Age + I(AGE**2)").err
    data.assign(Age=1).to_csv(path, index=False)
    assert "no column 'age'" in svygap(command, path, "bmi ~ age").err


def test_results_go_to_standard_output_and_notes_to_standard_error(svygap):
    outcome = svygap(f"{GAP} {DESIGN}")
    assert outcome.status == 0
    assert f"{outcome.out}\n{outcome.err}".strip() == repr(gap(survey_design()))
    assert outcome.err.startswith("Note: Rows with a missing value")
    assert svygap(f"{GAP} {DESIGN} --format latex").out == gap(survey_design()).to_latex()
    assert svygap(f"{GAP} {DESIGN} --format markdown").out == gap(survey_design()).to_markdown()


def test_an_error_comes_with_the_caution_that_may_explain_it(svygap, tmp_path):
    (tmp_path / "x.csv").write_text(SURVEY.read_text(encoding="utf-8"), encoding="gbk")
    command = "decompose mean --group origin --reference 'Méxican American'"
    caution, error = svygap(command, tmp_path / "x.csv", "bmi ~ age").err.splitlines()
    assert "read as Windows-1252" in caution
    assert error.startswith("svygap: No row")


def test_options_of_tidy(svygap):
    outcome = svygap(
        f"estimate glm {FILE} 'bmi > 27 ~ age' --family binomial {DESIGN} --format csv "
        "--confidence 0.9 --exponentiate"
    )
    fit = sg.glm("bmi > 27 ~ age", survey_design(), family="binomial")
    assert_same_numbers(outcome.out, fit, confidence=0.9, exponentiate=True)


def test_several_results_share_one_csv(svygap):
    header, *rows = svygap(f"{GAP} {DESIGN} --format csv --by-covariate").out.splitlines()
    assert header.startswith('"result","group","covariate","term","estimate"')
    assert len(rows) == 7 + 1


def test_json_keeps_all_that_format_version_1_had(svygap):
    def assert_holds(now, then):
        if isinstance(then, dict):
            for key in then:
                assert_holds(now[key], then[key])
        elif isinstance(then, list):
            for pair in zip(now, then, strict=True):
                assert_holds(*pair)
        elif isinstance(then, float):
            assert now == pytest.approx(then, rel=1e-9)
        else:
            assert type(now) is type(then)

    now = json.loads(svygap(f"{GAP} {DESIGN} --format json").out)
    assert_holds(now, json.loads((FILES / "output_v1.json").read_text()))
    assert now["format_version"] == 1
    expected = gap(survey_design()).tidy()
    assert [row["estimate"] for row in now["results"][0]["estimates"]] == list(expected.estimate)


def test_rates_from_a_wonder_export(svygap, tmp_path):
    counts = {2018: 14, 2019: "Suppressed", 2020: 12, 2021: 15}
    lines = [f'\t"{year}"\t{count}\t9000' for year, count in counts.items()]
    path = tmp_path / "export.txt"
    path.write_text("\n".join(['"Notes"\t"Year"\tDeaths\tPopulation', *lines, '"---"']))
    outcome = svygap(
        "estimate fit_rates --wonder --count Deaths --population Population --time Year "
        "--suppressed-below 10 --draws 200 --format csv",
        path,
    )
    names = {"count": "Deaths", "population": "Population", "time": "Year"}
    rates = sg.fit_rates(sg.nchs.read_wonder(path), **names, suppressed_below=10, draws=200, seed=1)
    assert_same_numbers(outcome.out, rates)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("decompos", 2, "Did you mean 'decompose'?"),
        ("decompose", 2, "required: KIND"),
        ("run x.toml", 2, "--out --check is required"),
        (f"{GAP} --wieghts w", 2, "Did you mean '--weights'?"),
        (f"{GAP} --subset age --subset bmi", 2, "--subset is given twice"),
        (f"{GAP} --recode 'age >= 3'", 2, "name = expression"),
        (f"{GAP} --family logistic", 2, "--family must be one of"),
        (f"{GAP} --confidence 0.9", 2, "--confidence needs --format csv"),
        (f"{GAP} --replicates 50", 2, "--replicates does not apply"),
        (f"{GAP} --variance fay", 2, "needs --fay"),
        (f"{GAP} --variance sdr", 2, "needs --replicate-weights"),
        (f"{GAP} --replicate-weights r --psu psu", 2, "--psu does not apply"),
        (f"{GAP} --variance bootstrap --replicates 1000001", 2, "limit is 1,000,000"),
        (f"{GAP} --rake {{a", 2, "Cannot read the table"),
        ("decompose mean x 'y ~ x' --group g", 2, "--reference is required"),
        ("decompose quantile x 'y ~ x' --group g --reference r --grid 10001", 2, "limit is 10,000"),
        ("estimate quantile x y --quantiles 50", 2, "between 0 and 1"),
        ("estimate fit_rates x --count a --population b --time c --draws 1000001", 2, "1,000,000"),
        ("estimate survey_rates x y --group g --reference r", 2, "only if measures has"),
        ("estimate mean '~$absent.csv' y", 1, "absent.csv"),
        (f"{GAP} --compare Mexican_American", 1, "Did you mean 'Méxican American'?"),
        (f"{GAP} --subset 'agee > 1'", 1, "Did you mean 'age'?"),
        (f"{GAP} --family binomial", 1, "with a condition"),
        (f"{GAP} {DESIGN} --recode 'weight = bmi'", 1, "defines the design"),
        ("estimate glm example:nhanes2 'zinc ~ C(weight)'", 1, "levels, and the limit is 4,000"),
        ("estimate glm example:nhefs 'bmi ~ C(age) * C(id)'", 1, "limit is 4,000"),
        (
            "estimate mean example:nhanes2 zinc --variance bootstrap --replicates 999999",
            1,
            "rows ×",
        ),
        ("decompose mean example:nhanes2 'zinc ~ race' --group weight --reference 1", 1, "4,000"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_gets_one_line(svygap, line, status, message):
    outcome = svygap(line)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert message in outcome.err
