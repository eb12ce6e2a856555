"""Analysis files: what they may say, how they may be saved, and what is refused."""

import shutil

import pandas as pd
import pytest

import svygap as sg
from svygap.cli import flags, run
from svygap.cli.analysis_file import read_analysis_file
from svygap.cli.specification import specify
from svygap.registry.kinds import KINDS
from svygap.results.account import finding, methods
from tests.cli.support import DESIGN, FILES, SURVEY, survey_design
from tests.data.nchs.made_files import adults, demo

SMALL = (FILES / "small_v1.toml").read_text(encoding="utf-8")
SECOND = '\n[[analysis]]\nkind = "mean"\nvariable = "bmi"\n'


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        shutil.copy(SURVEY, tmp_path)
        (tmp_path / "analysis.toml").write_bytes(text.encode(encoding))
        return tmp_path / "analysis.toml"

    return save


def results_of(path):
    jobs = run.prepare(read_analysis_file(path)[0])
    return [entry.result for job in jobs for entry in run.fit(job)]


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy(), check_exact=True)


def test_every_kind_in_the_stored_file_of_version_1():
    path = FILES / "every_kind_v1.toml"
    assert {analysis.kind for analysis in read_analysis_file(path)[0].analyses} == set(KINDS)
    results = results_of(path)
    assert len(results) == len(KINDS) + 6
    for result in results:
        if not result.about.steps and (terms := KINDS[result.about.specification.analysis].terms):
            assert set(result.tidy().term) <= set(terms)
        is_table = result.about.specification.analysis in ("table_one", "crosstab")
        assert is_table or "95% interval" in " ".join(finding(result))
        assert methods(result).text.count(". ") >= 3

    people = sg.datasets.load("nhefs").assign(heavy=lambda d: d.cigarettes_per_day >= 20)
    years = sg.person_years(people, duration="months / 12", event="died", age="age")
    causal = sg.decompose_causal(
        *("died ~ sex + heavy + attained_age", years),
        **{"group": "sex", "reference": "female", "family": "poisson", "subject": "subject"},
        **{"summary": "risk_ratio", "contrast": "ratio", "exposure": "exposure"},
        **{"age": "attained_age", "breaks": [0, 60, 70]},
        mediators=sg.Model("heavy ~ sex + age", "binomial"),
    )
    assert_same(results[-6], causal)
    counts = pd.read_csv(FILES / "made_up_counts.csv").query("year >= 2016")
    names = {"count": "deaths", "population": "population", "time": "year", "age": "age"}
    rates = sg.fit_rates(counts, **names, group="race", draws=200, seed=7)
    assert_same(results[-3], rates.standardize(sg.Standard.us2000("age")).group_diff("White"))


def test_flags_and_a_file_build_the_same_specification(saved):
    path = saved(SMALL.replace('title = "BMI"\n', ""))
    words = [
        *("decompose", "mean", str(path.parent / SURVEY.name), "bmi ~ age + older"),
        *f"{DESIGN} --variance bootstrap --replicates 30 --group origin --reference White".split(),
        *("--compare", "Méxican American", "--subset", "age >= 21", "--recode", "older=age >= 50"),
    ]
    from_flags = specify(flags.as_analysis_file(vars(flags.parser().parse_args(words))))
    assert from_flags.analyses == read_analysis_file(path)[0].analyses


def test_what_an_analysis_inherits(saved):
    own_variance = 'design = {variance = "jackknife"}\nsubset = "age < 70"\n'
    own_data = 'data.file = "made_up_survey.csv"\n'
    text = SMALL.replace("replicates = 30", 'replicates = 30\nsubset = "age > 22"')
    text += SECOND + "seed = 5\n" + SECOND + own_variance + SECOND + own_data
    _, seeded, jackknifed, apart = results_of(saved(text))
    design = survey_design()
    assert_same(seeded, sg.mean("bmi", design.bootstrap(30, seed=5).subset("age > 22")))
    assert_same(jackknifed, sg.mean("bmi", design.jackknife().subset("22 < age < 70")))
    assert_same(apart, sg.mean("bmi", design.data))
    assert "independent rows" in apart.notes[0]


def test_a_caution_about_a_recode_stays_with_the_result(saved):
    (result,) = results_of(saved(SMALL.replace("age >= 50", "age >= 50 or origin == 'white'")))
    assert "'origin' is never 'white'" in result.notes[0]


def test_imputations_of_nhis_are_pooled(saved, monkeypatch):
    designs = []
    for shift in range(3):
        data = pd.read_csv(SURVEY).assign(income=lambda d, s=shift: d.age + s * d.psu)
        data.attrs["files"] = (str(SURVEY),)
        designs.append(sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu"))
    asked = []
    monkeypatch.setattr(sg.nchs, "nhis", lambda *a, **k: asked.append((a, k)) or designs)
    text = "version = 1\n[data]\nnhis = 2023\nimputed_income = true" + SECOND * 2
    result, _ = results_of(saved(text.replace("bmi", "income")))
    assert asked == [(([2023],), {"imputed_income": True})]
    assert_same(result, sg.pool(sg.mean("income", design) for design in designs))


@pytest.mark.parametrize(
    ("source", "by", "total"),
    [('nhanes = ["2015-2016", "2017-2018"]', "cycle", 180), ("nhis = [2022, 2023]", "year", 100)],
)
def test_each_period_can_keep_its_own_weight(saved, tmp_path, source, by, total):
    for name, year in (("DEMO_I", 2022), ("DEMO_J", 2023)):
        demo(tmp_path, name, one=1)
        adults(tmp_path, year, one=1)
    text = f'version = 1\n[data]\n{source}\nfolder = "."\npool = false\n[[analysis]]\n'
    (result,) = results_of(saved(f'{text}kind = "total"\nvariable = "one"\nby = "{by}"'))
    assert result.tidy().estimate.tolist() == pytest.approx([total, total])


def test_the_loaders_cautions_follow_a_recode(saved, tmp_path):
    for name in ("DEMO_I", "DEMO_J"):
        demo(tmp_path, name, one=1)
    text = 'version = 1\n[data]\nnhanes = ["2015-2016", "2017-2018"]\nfolder = "."\n'
    text += '[recode]\nlate = "SDDSRVYR > 9"\n[[analysis]]\nkind = "total"\nvariable = "late"'
    (result,) = results_of(saved(text))
    assert "about 50% of the true one" in " ".join(result.notes)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_however_it_was_saved(saved, encoding, line_end):
    expected = read_analysis_file(saved(SMALL))
    assert read_analysis_file(saved(SMALL.replace("\n", line_end), encoding)) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "must start with the line: version = 1"),
        ("version = 1", "version = 2", "Upgrade svygap"),
        ("[design]", "[desing]", "Did you mean 'design'?"),
        ("strata =", "stratum =", "'stratum' in [design]. Did you mean 'strata'?"),
        ("file =", "flie =", "Did you mean 'file'?"),
        ("reference =", "referense =", "in analysis 1. Did you mean 'reference'?"),
        ('"decompose_mean"', '"decompose-mean"', "Did you mean 'decompose_mean'?"),
        ('group = "origin"', "", "'group' in analysis 1 is required"),
        ('title = "BMI"', 'variance = "brr"', "belongs in [design]"),
        ("[data]", '[data]\nweights = "w"', "Name the column of weights in [design]"),
        ("[data]", '[data]\nexample = "nhanes"', "exactly one of"),
        ('file = "made_up_survey.csv"', 'nhanes = "1999-2000"', "bring their design"),
        ("replicates = 30", "replicates = true", "whole number"),
        ("replicates = 30", "replicates = 1_000_001", "limit is 1,000,000"),
        ('"White"', "White", 'Put text in "quotes"'),
        ('"White"', "“White”", "straight quotes"),
        ('"White"', "2020-01-01", "must be a label"),
        ('"made_up', '"C:\\data\\made_up', "'single quotes'"),
        ('"made_up', '"data\\new_', "'single quotes'"),
        ("age + older", "age + eval('1')", "calls eval()"),
    ],
)
def test_a_fault_in_the_file(svygap, saved, old, new, message):
    outcome = svygap("run --check", saved(SMALL.replace(old, new, 1)))
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ('kind = "mean"\nvariable = "bmii"', "Did you mean 'bmi'?"),
        ('kind = "mean"\nvariable = "bmi"\nsubset = "age > 200"', "is empty"),
        ('kind = "glm"\nformula = "bmi ~ log(agee)"', "Did you mean 'age'?"),
        ('kind = "glm"\nformula = "bmi ~ age"\nlink = "lgo"', "Did you mean 'log'?"),
        ('kind = "cox"\nformula = "bmi ~ age"', "must be Surv"),
        (
            'kind = "decompose_quantile"\nformula = "bmi ~ age"\ngroup = "code"\nreference = 3\n'
            'method = "plugin"\ngrid = 20',
            "do not apply",
        ),
    ],
)
def test_a_fault_in_the_last_analysis_is_found_before_any_is_fitted(
    svygap, saved, monkeypatch, last, message
):
    monkeypatch.setattr(run, "fit", lambda job: pytest.fail("something was fitted"))
    path = saved(f"{SMALL}\n[[analysis]]\n{last}")
    outcome = svygap("run", path, "--out", path.parent / "out")
    assert outcome.status == 1
    assert "In analysis 2 (" in outcome.err
    assert message in outcome.err
    assert not (path.parent / "out").exists()


@pytest.fixture
def no_fitting(monkeypatch):
    """Fails the test if any estimate is made."""
    fail = lambda *_, **__: pytest.fail("something was fitted")  # noqa: E731
    monkeypatch.setattr("svygap.inference.estimate.Estimate.__init__", fail)
    monkeypatch.setattr("svygap.solvers.newton.Fit.__init__", fail)
    monkeypatch.setattr("svygap.inequality.fit.sample_trend", fail)


def test_checking_fits_nothing(svygap, no_fitting):
    assert (
        f"{len(KINDS)} analyses checked" in svygap("run --check", FILES / "every_kind_v1.toml").out
    )


GAP = 'kind = "decompose_mean"\nformula = "bmi ~ age"\ngroup = "origin"\nreference = "White"\n'
COUNTS = (
    f"data.file = '{FILES / 'made_up_counts.csv'}'\nkind = 'fit_rates'\ncount = 'deaths'\n"
    "population = 'population'\ntime = 'year'\ngroup = 'race'\n"
)
RATES = 'kind = "survey_rates"\nvariable = "bmi"\ngroup = "origin"\n'


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (GAP + 'family = "binomial"', "must be 0/1"),
        ('kind = "kaplan_meier"\nformula = "Surv(age, bmi)"', "event"),
        (GAP + 'by_covariate = {old = ["agee"]}', "Did you mean 'age'?"),
        (GAP.replace("White", "Whte"), "Did you mean 'White'?"),
        (COUNTS, "several rows"),
        (COUNTS + "age = 'age'\nrecode.deaths = '-deaths'", "zero or more"),
        (
            COUNTS + "age = 'age'\nstandardize = {variable = 'age', shares = {all = 1}}",
            "does not cover",
        ),
        (RATES + 'standardize.variable = "age"', "needs age bands"),
        (RATES + 'measures = "group_diff"\nreference = "Whte"', "Did you mean 'White'?"),
        (RATES + 'measures = "indices"\norder = "White"', "order must list each"),
        (RATES + 'measures = "theil"\nby_area = false', "both area= and group="),
        (RATES + 'measures = "percent_change"', "at least two periods"),
    ],
)
def test_checking_finds_what_is_known_before_fitting(svygap, saved, no_fitting, analysis, message):
    outcome = svygap("run --check", saved(f"{SMALL}\n[[analysis]]\n{analysis}"))
    assert outcome.status == 1
    assert message in outcome.err.partition("In analysis 2 (")[2]


def test_too_wide_a_model_is_refused_before_its_matrix(svygap, monkeypatch):
    monkeypatch.setattr(
        "formulaic.ModelSpec.get_model_matrix", lambda *_, **__: pytest.fail("made")
    )
    outcome = svygap("estimate glm example:nhefs", "bmi ~ C(age) * C(id)")
    assert "columns or more, and the limit is 4,000" in outcome.err
