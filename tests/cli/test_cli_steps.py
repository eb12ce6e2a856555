"""Margins, contrasts, trends and tests of equality, as flags and in analysis files."""

import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.design.sample import Sample

DESIGN = {"weights": "weight", "strata": "stratum", "psu": "psu"}
FLAGS = "--weights weight --strata stratum --psu psu"
TOP = f"""version = 1
data.example = "nhanes2"
recode.band = "cut(zinc, [0, 80, 95])"
design = {{{", ".join(f'{key} = "{name}"' for key, name in DESIGN.items())}}}
[[analysis]]
"""
GLM = 'kind = "glm"\nformula = "high_bp ~ race + band + C(diabetes)"\nfamily = "binomial"\n'
MEAN = 'kind = "mean"\nvariable = "zinc"\nby = ["race", "diabetes"]\n'
GAP = 'kind = "decompose_mean"\nformula = "zinc ~ 1"\ngroup = "race"\nreference = "White"\n'


@pytest.fixture
def design():
    data = sg.datasets.load("nhanes2")
    return sg.SurveyDesign(data, **DESIGN).assign(band="cut(zinc, [0, 80, 95])")


def test_a_file_follows_margins_with_comparisons(svygap, design, tmp_path):
    (path := tmp_path / "analysis.toml").write_text(
        f'{TOP}{GLM}margins = {{variable = "band", by = "race"}}\ntrend = "band"\n'
        'test_equal = "race"\ncontrasts = {first = "Black", second = "White", ratio = true}\n'
    )
    assert svygap("run", path, "--out", tmp_path / "out").status == 0
    _, *found = json.loads((tmp_path / "out" / "results.json").read_text("utf-8"))["results"]
    fit = sg.glm("high_bp ~ race + band + C(diabetes)", design, family="binomial")
    margins = fit.margins("band", by="race")
    ratio = margins.contrast("Black", "White", ratio=True)
    expected = [margins, ratio, margins.test_equal("race"), margins.trend("band")]
    for stored, result in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(stored["estimates"]), result.tidy())
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for words in ("Graubard and Korn 1999", "least-squares slope", "equal across race"):
        assert words in page


def test_flags_match_labels_to_codes(svygap, design):
    trend = '{by = "diabetes", scores = {0 = 0, 1 = 2}}'
    line = f"estimate mean example:nhanes2 zinc --by diabetes {FLAGS} --format csv"
    table = pd.read_csv(io.StringIO(svygap(line, "--trend", trend, "--test-equal", "diabetes").out))
    gap = sg.mean("zinc", design, by="diabetes").contrast(1, 0).tidy().iloc[0]
    assert_allclose(table.estimate[2:], [gap.estimate, gap.estimate / 2])
    assert_allclose(table.p_equal[2], gap.p_value)


def test_margins_are_not_exponentiated(svygap):
    line = "estimate glm example:nhanes2 'high_bp ~ race' --margins race --format csv"
    assert "cannot go with --margins" in svygap(line, "--exponentiate").err


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (GLM + 'margins = "region"', "not a covariate"),
        (GLM + 'margins = {variable = "race", at = ["Blak"]}', "Did you mean 'Black'"),
        (GLM + "margins = {at = 1}", "'variable' in 'margins' in analysis 1 is required"),
        (GLM + 'margins = "race"\ntrend = "race"', "have no order"),
        (GLM + 'margins = "race"\ntest_equal = "band"', "no key 'band'"),
        (GLM + 'margins = "race"\ncontrasts = {first = "a", second = "b"}', "no race 'a'"),
        (GLM + 'trend = "band"', "no key 'band'"),
        (MEAN + 'margins = "race"', "Unknown key 'margins'"),
        (MEAN + 'trend = {by = "diabetes", degree = 2}', "needs 3 different scores"),
        (MEAN + 'trend = {by = "race", scores = {Whte = 1}}', "Did you mean 'White'"),
        (MEAN + 'contrasts = {first = "Black", second = "Whte"}', "Did you mean 'White'"),
        (GAP + 'test_equal = {by = "group", term = "totl"}', "Did you mean 'total'"),
        (GAP + 'compare = "Black"\ntest_equal = "group"', "nothing to compare"),
    ],
)
def test_bad_steps_are_refused_before_any_fit(svygap, tmp_path, monkeypatch, analysis, message):
    monkeypatch.delattr(Sample, "estimate")
    (path := tmp_path / "analysis.toml").write_text(TOP + analysis)
    outcome = svygap("run --check", path)
    assert outcome.status and message in outcome.err, outcome.err
