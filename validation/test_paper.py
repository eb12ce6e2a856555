"""The example paper, from NCHS's own files to Word, in Python and as an analysis file."""

import json
import runpy
import shutil
import subprocess
import sysconfig

import docx
import numpy as np
import pandas as pd
import pytest

from validation.support import HERE, data_file, r_output

EXAMPLES = HERE.parent / "examples"
NUMBERS = ["estimate", "std_error", "p_value"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    data_file("nhanes/DEMO.xpt")
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def results(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SVYGAP_DATA", str(data_file("").resolve()))
        patch.chdir(folder)
        return runpy.run_path(EXAMPLES / "paper.py")["results"]


def test_the_program_is_short_and_needs_only_svygap():
    lines = (EXAMPLES / "paper.py").read_text(encoding="utf-8").splitlines()
    assert len(lines) <= 30
    assert [line for line in lines if "import " in line] == ["import svygap as sg"]


@pytest.mark.parametrize(
    ("title", "keys"),
    [
        ("Adjusted prevalence", ["sex", "race"]),
        ("Trend", ["race"]),
        ("The Black-White gap", ["model", "sex", "term"]),
    ],
)
def test_the_numbers_are_those_of_r(results, title, keys):
    expected = r_output("paper").query("result == @title")[[*keys, "estimate", "std_error"]]
    both = expected.merge(results[title].tidy(), on=keys, how="left", suffixes=("_r", ""))
    assert len(both) >= 3
    np.testing.assert_allclose(both.estimate, both.estimate_r, rtol=1e-6)
    np.testing.assert_allclose(both.std_error, both.std_error_r, rtol=1e-5)


def test_the_analysis_file_gives_the_same_numbers(results, folder):
    command = shutil.which("svygap", path=sysconfig.get_path("scripts"))
    subprocess.run([command, "run", EXAMPLES / "paper.toml", "--out", folder / "run"], check=True)
    stored = json.loads((folder / "run" / "results.json").read_text(encoding="utf-8"))["results"]
    del stored[1]  # The model behind the margins.
    for result, twin in zip(results.values(), stored, strict=True):
        numbers = pd.DataFrame(twin["estimates"])[NUMBERS].astype(float)
        np.testing.assert_allclose(numbers, result.tidy()[NUMBERS], rtol=1e-12)


def test_a_reader_finds_every_part_and_no_code(results, folder):
    paper = docx.Document(folder / "paper.docx")
    cells = [cell for table in paper.tables for row in table.rows for cell in row.cells]
    text = "\n".join(each.text for each in [*paper.paragraphs, *cells])
    assert [part for part in [*results, "Not pregnant"] if part not in text] == []
    assert [code for code in ("[T.", "ns(", "RIDAGEYR", "INDFMPIR", "tidy(") if code in text] == []
    assert len(paper.inline_shapes) >= 4
