"""Each remedy in a message of the command line, carried out."""

import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.cli import run
from svygap.cli.analysis_file import read_analysis_file
from svygap.cli.remedies import with_counterparts
from svygap.registry import limits
from tests.cli.conftest import svygap  # noqa: F401
from tests.cli.support import DESIGN, assert_same_numbers
from tests.data.nchs.made_files import demo
from tests.report.support import stored
from tests.support import assert_same, design_of, survey_data

# ruff: noqa: F811

MEAN = f"estimate mean data.csv y {DESIGN}"
SUPPLIED = "estimate mean data.csv y --weights weight --replicate-weights 'r\\d+'"
RATES = f"estimate survey_rates data.csv binary --group group {DESIGN}"
FILE = """\
version = 1
[data]
file = "data.csv"
[recode]
[design]
weights = "weight"
strata = "stratum"
psu = "psu"
[[analysis]]
kind = "mean"
variable = "y"
"""


@pytest.fixture(scope="module")
def table():
    """With Fay's replicates for a coefficient of 0.3, and yes and no coded as NHANES does."""
    data = survey_data().query("psu < 3").reset_index(drop=True).round(3)
    signs = np.random.default_rng(0).choice([-1, 1], (16, 12))[:, data.stratum]
    factors = 1 + 0.7 * signs * np.where(data.psu == 1, 1, -1)
    replicates = {f"r{r}": data.weight * factor for r, factor in enumerate(factors)}
    return data.assign(answer=2 - data.binary, **replicates).round(6)


@pytest.fixture(autouse=True)
def _folder(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("data.csv", index=False)


@pytest.fixture
def design(table):
    return design_of(table)


def mean(design):
    return sg.mean("y", design)


def fay(design):
    options = {"replicates": r"r\d+", "method": "fay", "fay": 0.3}
    return mean(sg.ReplicateDesign(design.data, weights="weight", **options))


def differences(design):
    return sg.survey_rates("binary", design, group="group").group_diff("a")


def assert_gives(outcome, expected):
    assert outcome.status == 0, outcome.err
    rows = pd.DataFrame(json.loads(outcome.out)["results"][-1]["estimates"])
    numbers = ["estimate", "std_error"]
    np.testing.assert_allclose(rows[numbers], expected.tidy()[numbers], rtol=1e-9)


def mended(text, fault, remedy, message):
    """`text` with `remedy` in place of `fault`; {0} is what the pattern's group found."""
    return text.replace(fault, remedy.replace("{0}", message[message.re.groups]))


# The command, a fault in it, the message, what replaces the fault, and the result.
FLAGS = [
    ("estimate @ data.csv y " + DESIGN, "maen", r"Did you mean '(\w+)'", "{0}", mean),
    (f"{MEAN} @ 1", "--sede", r"Did you mean '(.+)'", "{0}", mean),
    (f"{MEAN} @", "--psu psu", "is given twice", "", mean),
    (
        f"{MEAN} @",
        "--subset 'x < 0 or x > 1' --subset 'age > 40'",
        r'join them as "\(first\) and \(second\)"',
        "--subset '(x < 0 or x > 1) and (age > 40)'",
        lambda d: mean(d.subset("x < 0 or x > 1").subset("age > 40")),
    ),
    (
        f"estimate mean data.csv z {DESIGN} --recode @",
        "'x > 0'",
        "takes 'name = expression'",
        "'z = x > 0'",
        lambda d: sg.mean("x > 0", d),
    ),
    (
        f"estimate mean data.csv z {DESIGN} @",
        "--recode 'z = x' --recode 'z = z + 1'",
        "Give each step its own name",
        "--recode 'step = x' --recode 'z = step + 1'",
        lambda d: sg.mean("x + 1", d),
    ),
    (
        "estimate total data.csv y --strata stratum --psu psu @",
        "--weights weight --recode 'weight = weight / 2'",
        "Give the new one another name",
        "--weights half --recode 'half = weight / 2'",
        lambda d: sg.total("y / 2", d),
    ),
    (
        f"{MEAN} --variance fay @",
        "",
        r"needs --fay, such as ([\d.]+\d)",
        "--fay {0}",
        lambda d: mean(d.brr(0.5)),
    ),
    (f"{SUPPLIED} --variance fay @", "", "--fay, the coefficient in the", "--fay 0.3", fay),
    (f"{SUPPLIED} @", "", "as variance the method that made", "--variance fay --fay 0.3", fay),
    (f"{SUPPLIED} --variance fay --fay 0.3 @", "--psu psu", "--psu does not apply", "", fay),
    (
        "estimate mean data.csv y --weights weight --variance other @",
        "",
        r"needs (--replicate-weights)",
        f"{{0}} 'r\\d+' --replicate-scale {1 / (16 * 0.7**2)}",
        fay,
    ),
    (
        f"{MEAN} --replicates 30 @",
        "",
        r"unless the variance is '(\w+)'",
        "--variance {0}",
        lambda d: mean(d.bootstrap(30, seed=1)),
    ),
    (
        f"{MEAN} --fay 0.3 @",
        "",
        r"unless the variance is '(\w+)'",
        "--variance {0}",
        lambda d: mean(d.brr(0.3)),
    ),
    (
        f"{MEAN} --standardize @",
        "'{variable: sex}'",
        r'Write it as \{key = "text", other = 1\}',
        """'{variable = "sex", shares = {female = 51, male = 49}}'""",
        lambda d: sg.mean("y", d, standardize=sg.Standard("sex", {"female": 51, "male": 49})),
    ),
    (
        f"{MEAN} --rake @",
        "'{sex = 1}'",
        "a table of totals for each column",
        "'{sex = {female = 51, male = 49}}'",
        lambda d: mean(d.rake({"sex": {"female": 51, "male": 49}})),
    ),
    (
        f"{MEAN} --standardize '{{variable = \"age\"@}}'",
        ", breaks = [20, 50], shares = {a = 1}",
        "breaks or shares, not both",
        ", breaks = [20, 50]",
        lambda d: sg.mean("y", d, standardize=sg.Standard.us2000("age", [20, 50])),
    ),
    (
        f"{MEAN} --poststratify '{{by = \"binary\", totals = {{@}}}}'",
        '0 = 6, 1 = 4, "1.0" = 4',
        "given twice. Keep one",
        "0 = 6, 1 = 4",
        lambda d: mean(d.poststratify("binary", {0: 6, 1: 4})),
    ),
    (
        f'{MEAN} --poststratify \'{{by = ["sex", "binary"], totals = {{@}}}}\'',
        "female = 5, male = 5",
        "one layer of tables for each column",
        "female = {0 = 4, 1 = 1}, male = {0 = 3, 1 = 2}",
        lambda d: mean(
            d.poststratify(
                ["sex", "binary"],
                {("female", 0): 4, ("female", 1): 1, ("male", 0): 3, ("male", 1): 2},
            )
        ),
    ),
    (f"{RATES} --reference a @", "", r"measures has '(\w+)'", "--measures {0}", differences),
    (f"{RATES} --measures group_diff @", "", r"and (--reference)", "{0} a", differences),
    (
        f"estimate mean data.csv y {DESIGN} @",
        "--subset 'age > 200'",
        "is empty",
        "--subset 'age > 20'",
        lambda d: mean(d.subset("age > 20")),
    ),
]


@pytest.mark.parametrize(("line", "fault", "says", "remedy", "expected"), FLAGS)
def test_a_remedy_for_flags(svygap, design, line, fault, says, remedy, expected):
    refused = svygap(line.replace("@", fault))
    message = re.search(says, refused.err)
    assert refused.status and message, refused.err
    assert_gives(svygap(mended(line, "@", remedy, message), "--format", "json"), expected(design))


def test_an_option_of_the_output_needs_a_format(svygap, design):
    line = f"{MEAN} --confidence 0.9"
    as_csv, as_json = re.findall(r"--format \w+", svygap(line).err)
    assert_same_numbers(svygap(f"{line} {as_csv}").out, mean(design), confidence=0.9)
    assert_gives(svygap(f"{line} {as_json}"), mean(design))


def test_see_the_help(svygap, capsys):
    command = re.search(r"See 'svygap (.*)'", svygap("estimate mean").err)[1]
    with pytest.raises(SystemExit):
        svygap(command)
    assert "svygap estimate mean FILE VARIABLE" in capsys.readouterr().out


def test_too_many_replicates(svygap, table, monkeypatch):
    monkeypatch.setattr(limits, "JACKKNIFE_PSUS", replace(limits.JACKKNIFE_PSUS, most=600))
    line = "estimate mean data.csv y --weights weight --strata stratum --format json"
    message = svygap(f"{line} --variance jackknife").err
    assert "psu= is --psu; bootstrap() is --variance bootstrap" in message
    rows = sg.SurveyDesign(table, weights="weight", strata="stratum")
    assert_gives(
        svygap(f"{line} --variance jackknife --psu psu"), mean(design_of(table).jackknife())
    )
    assert_gives(svygap(f"{line} --variance taylor"), mean(rows))
    assert_gives(svygap(f"{line} --variance bootstrap"), mean(rows.bootstrap(seed=1)))


def test_read_fewer_columns(svygap, design, monkeypatch):
    def read(path, *, read=sg.read, **options):
        if "columns" not in options:
            raise MemoryError
        return read(path, **options)

    monkeypatch.setattr(sg, "read", read)
    assert "Read fewer columns" in svygap(MEAN).err
    assert_gives(svygap(f"{MEAN} --columns y weight stratum psu --format json"), mean(design))


def test_name_a_new_file_and_run_it(svygap, tmp_path):
    assert "Name a new file" in svygap("demo --write data.csv").err
    command = svygap("demo --write 'my analysis.toml'").out.partition("with: svygap ")[2]
    assert svygap(command).status == 0
    assert stored(tmp_path / shlex.split(command)[-1])[0]["estimates"]


def fitted(text, folder):
    (folder / "analysis.toml").write_text(text, encoding="utf-8")
    jobs = run.prepare(read_analysis_file(folder / "analysis.toml")[0])
    return run.fit(jobs[-1])[-1].result


def refusal(svygap, text, folder):
    (folder / "analysis.toml").write_text(text, encoding="utf-8")
    outcome = svygap("run analysis.toml --out out")
    assert outcome.status, outcome.err
    return outcome.err


def jackknifed(design):
    return mean(design.jackknife())


ANALYSIS, VARIABLE, PSU = FILE[FILE.index("[[") :], 'variable = "y"', 'psu = "psu"'
# A part of the file, a fault in its place, the message, what replaces the fault, and the result.
FILES = [
    ("version = 1", "", r"start with the line: (.*)", "{0}", mean),
    ("version = 1", "```toml\nversion = 1", "Delete the lines of backticks", "version = 1", mean),
    ('"y"', "“y”", r'straight quotes \((")\)', "{0}y{0}", mean),
    ('"y"', "y", 'Put text in "quotes"', '"y"', mean),
    (VARIABLE, 'variable\xa0= "y"', "retype it", VARIABLE, mean),
    (VARIABLE, 'varible = "y"', r"Did you mean '(\w+)'", '{0} = "y"', mean),
    (VARIABLE, "", r"'(\w+)' in analysis 1 is required", '{0} = "y"', mean),
    ('kind = "mean"', 'kind = "means"', r"Did you mean '(\w+)'", 'kind = "{0}"', mean),
    ('kind = "mean"', "", r"Choose from .*'(mean)'", 'kind = "{0}"', mean),
    ('"data.csv"', '".\\data.csv"', "'single quotes'", "'data.csv'", mean),
    ('"data.csv"', '"new\\..\\data.csv"', "'single quotes'", "'data.csv'", mean),
    ('"data.csv"', '".\\tata.csv"', "or with forward slashes", '"./data.csv"', mean),
    ('file = "data.csv"', "", r"exactly one of '(\w+)'", '{0} = "data.csv"', mean),
    ('[data]\nfile = "data.csv"', "", r"no (\[data\]) table", '{0}\nfile = "data.csv"', mean),
    (ANALYSIS, ANALYSIS.replace("[[analysis]]", "[analysis]") * 2, "double", ANALYSIS * 2, mean),
    (
        PSU,
        f'{PSU}\nvariance = "fay"\nfay = 0,3',
        r"decimal point as '(.)'",
        f'{PSU}\nvariance = "fay"\nfay = 0{{0}}3',
        lambda d: mean(d.brr(0.3)),
    ),
    (
        ANALYSIS,
        '[[analysis]]\nkind = "quantile"\nvariable = "y"\nquantiles = 0.25, 0.5',
        r"a list in \[brackets\]",
        '[[analysis]]\nkind = "quantile"\nvariable = "y"\nquantiles = [0.25, 0.5]',
        lambda d: sg.quantile("y", d, quantiles=[0.25, 0.5]),
    ),
    (
        'kind = "mean"\nvariable = "y"',
        "by_covariate = True",
        "true and false in small letters",
        'kind = "decompose_mean"\nformula = "y ~ x"\ngroup = "group"\nreference = "a"\n'
        "by_covariate = true",
        lambda d: sg.decompose_mean("y ~ x", d, group="group", reference="a").by_covariate(),
    ),
    (
        VARIABLE,
        f'{VARIABLE}\nvariance = "jackknife"',
        r"or as (design\.\w+) here",
        f'{VARIABLE}\n{{0}} = "jackknife"',
        jackknifed,
    ),
    (
        "[[analysis]]",
        '[[analysis]]\nvariance = "jackknife"',
        r"belongs in \[design\]",
        'variance = "jackknife"\n[[analysis]]',
        jackknifed,
    ),
    (
        '[recode]\n[design]\nweights = "weight"',
        'weights = "weight"\n[design]',
        r"Name the column of weights in (\[design\])",
        '{0}\nweights = "weight"',
        mean,
    ),
    (
        'kind = "mean"\nvariable = "y"',
        'kind = "fit_rates"\ncount = "a"\npopulation = "b"\ntime = "c"\ndesign.psu = "psu"',
        r"For a survey, use (\w+)",
        'kind = "{0}"\nvariable = "binary"\ngroup = "group"',
        lambda d: sg.survey_rates("binary", d, group="group"),
    ),
]


@pytest.mark.parametrize(
    ("part", "fault", "says", "remedy", "expected"), FILES, ids=[case[2] for case in FILES]
)
def test_a_remedy_for_a_file(svygap, design, tmp_path, part, fault, says, remedy, expected):
    said = refusal(svygap, FILE.replace(part, fault), tmp_path)
    message = re.search(says, said)
    assert message, said
    assert_same(fitted(mended(FILE, part, remedy, message), tmp_path), expected(design))


def test_a_data_file_is_named_inside_an_analysis_file(svygap, design, tmp_path, monkeypatch):
    monkeypatch.setattr("svygap.registry.limits.FILE_BYTES", 1000)
    assert "A data file is named inside one" in svygap("run data.csv --check").err
    assert_same(fitted(FILE, tmp_path), mean(design))


def test_the_weight_of_nhanes_is_chosen_with_its_data(svygap, tmp_path):
    demo(tmp_path, "DEMO_J", y=[1, 2, 4, 8])
    text = 'version = 1\n[data]\nnhanes = "2017-2018"\nfolder = "."\n[design]\n' + ANALYSIS
    said = refusal(svygap, in_file(text, 'weights = "WTINT2YR" in [design]'), tmp_path)
    table, keys = re.search(r"Choose one in (\S+), such as (.*)\.", said).groups()
    result = fitted(in_file(text, f"{keys} in {table}"), tmp_path)
    assert result.tidy().estimate[0] == pytest.approx((30 * (1 + 2) + 60 * (4 + 8)) / 180)


# The package's own remedies, which are in Python.


def counterpart(message, code):
    """What the message says that a piece of Python is here."""
    return re.search(rf"(?:Here|;) {code} is (.*?)(?:; |$)", message, re.MULTILINE)[1]


def in_file(text, keys):
    """The file with "a = 1 and b = 2 in [table]" carried out."""
    lines, _, table = keys.rpartition(" in ")
    return text.replace(f"{table}\n", f"{table}\n{lines.replace(' and ', chr(10))}\n")


def test_a_recode(svygap, table, tmp_path):
    table.assign(size=table.grade.map({0: "low", 1: "high", 2: "high"})).to_csv("data.csv")
    expected = sg.glm("grade > 0 ~ x", design_of(table), family="ordinal")
    code = r'design\.assign\((\w+)=".*?"\)'
    line = f"estimate glm data.csv 'size ~ x' --family ordinal {DESIGN} --format json"
    message = svygap(line).err
    name, code = re.search(code, message)[1], code.replace(r"(\w+)", r"\w+")
    order = ("lowest, ..., highest", "'low', 'high'")
    flag, recipe = shlex.split(counterpart(message, code))
    recoded = svygap(f"{line.replace('size', name)} {flag} {shlex.quote(recipe.replace(*order))}")
    assert_gives(recoded, expected)

    text = FILE.replace('"mean"', '"glm"\nfamily = "ordinal"')
    text = text.replace(VARIABLE, 'formula = "size ~ x"')
    keys = counterpart(refusal(svygap, text, tmp_path), code).replace(*order)
    found = fitted(in_file(text.replace("size", name), keys), tmp_path)
    assert found.tidy().estimate.tolist() == pytest.approx(expected.tidy().estimate.tolist())


def test_a_lonely_psu(svygap, table, tmp_path):
    table = table.query("stratum > 0 or psu == 1")
    table.to_csv("data.csv", index=False)
    expected, code = mean(design_of(table, lonely_psu="center")), "lonely_psu='center'"
    assert_gives(svygap(f"{MEAN} --format json {counterpart(svygap(MEAN).err, code)}"), expected)
    keys = counterpart(refusal(svygap, FILE, tmp_path), code)
    assert_same(fitted(in_file(FILE, keys), tmp_path), expected)


def test_a_remedy_in_a_note(svygap, table, design):
    table.assign(g=table.group.replace("c", "NA")).to_csv("data.csv", index=False)
    line = f"{MEAN} --by g --format json"
    remedy = counterpart(svygap(line).err, r"missing=\['NA'\]")
    expected = sg.mean("y", design.subset("group != 'c'"), by="group")
    assert_gives(svygap(f"{line} {remedy}"), expected)


def test_name_the_weights_strata_and_psus(svygap, design):
    assert "name the weights, strata and PSUs" in svygap("estimate mean data.csv y").err
    assert_gives(svygap(f"{MEAN} --format json"), mean(design))


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Use Fay's method, as in design.brr(fay=0.3).", lambda d: mean(d.brr(0.3))),
        ("Run the analysis on design.bootstrap().", lambda d: mean(d.bootstrap(seed=1))),
        ("Use jackknife().", jackknifed),
        ("""Use subset("sex != 'male'").""", lambda d: mean(d.subset("sex == 'female'"))),
        ("Give by=['sex', 'level'].", lambda d: sg.mean("y", d, by=["sex", "level"])),
        ("If it is text, types={'level': 'text'} confirms it.", mean),
        ("Give separator=','.", mean),
    ],
)
def test_python_as_flags_and_keys(svygap, design, tmp_path, message, expected):
    flags, keys = (counterpart(with_counterparts(message, in_file=f), ".*?") for f in (False, True))
    assert_gives(svygap(f"{MEAN} {flags} --format json"), expected(design))
    assert_same(fitted(in_file(FILE, keys), tmp_path), expected(design))


def test_the_arguments_of_supplied_replicates_have_other_names_here(svygap, design):
    message = with_counterparts(
        f"Give replicates='r[0-9]+', method='other' and scale={1 / (16 * 0.7**2)}.", in_file=False
    )
    flags = (counterpart(message, rf"{key}=\S+") for key in ("replicates", "method", "scale"))
    line = f"estimate mean data.csv y --weights weight {' '.join(flags)} --format json"
    assert_gives(svygap(line), fay(design))


@pytest.mark.parametrize("message", ["'bs(x, df=4)' is Fay's 'by=1'.", "See plot(group=...)."])
def test_text_and_other_calls_are_not_taken_for_options(message):
    assert with_counterparts(message, in_file=False) == message
