"""The manual's geometric mean, added to a copy of the package as one file and one line."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from tests.manual import ROOT

ANALYSIS = """version = 1
data.example = "nhanes2"
design = {weights = "weight", strata = "stratum", psu = "psu"}
[[analysis]]
kind = "geometric_mean"
variable = "zinc"
"""
USES = """
import contextlib, pathlib, svygap as sg
from svygap.cli.app import execute

assert "geometric_mean" in sg.__all__ and "geometric_mean" in dir(sg)
design = sg.SurveyDesign(sg.datasets.load("nhanes2"), weights="weight", strata="stratum", psu="psu")
sg.geometric_mean("zinc", design).tidy().to_csv("python.csv")
flags = "example:nhanes2 zinc --weights weight --strata stratum --psu psu --format csv"
with open("flags.csv", "w") as file, contextlib.redirect_stdout(file):
    assert execute(f"estimate geometric_mean {flags}".split()) == 0
assert execute(["run", "bad.toml", "--check"]) == 1
assert execute(["run", "good.toml", "--out", "report"]) == 0
"""


def by_hand():
    """The estimate, and its linearised standard error from the two PSUs of each stratum."""
    data = sg.datasets.load("nhanes2").dropna(subset="zinc")
    logs = np.log(data.zinc.astype(float))
    mean = np.average(logs, weights=data.weight)
    scores = (data.weight * (logs - mean) / data.weight.sum()).groupby([data.stratum, data.psu])
    variance = (scores.sum().groupby(level=0).diff() ** 2).sum()
    return [np.exp(mean), np.exp(mean) * np.sqrt(variance)]


def test_one_file_and_one_line_reach_python_flags_files_and_the_report(tmp_path):
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    path, code = re.search(r"`src/(\S+)`:\n\n```python\n(.*?)```", page, re.DOTALL).groups()
    registry, line = re.search(r"`src/(\S+)`:\n\n```py\n(.*\n)```", page).groups()
    shutil.copytree(Path(sg.__file__).parent, tmp_path / "svygap")
    (tmp_path / path).write_text(code, encoding="utf-8")
    kinds = (tmp_path / registry).read_text(encoding="utf-8")
    (tmp_path / registry).write_text(kinds.replace("KINDS = {\n", "KINDS = {\n" + line), "utf-8")
    (tmp_path / "good.toml").write_text(ANALYSIS)
    (tmp_path / "bad.toml").write_text(ANALYSIS.replace('"zinc"', '"zinc - 80"'))

    done = subprocess.run(
        [sys.executable, "-c", USES],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "zinc - 80 must be positive" in done.stderr
    for table in ("python.csv", "flags.csv"):
        found = pd.read_csv(tmp_path / table).loc[0, ["estimate", "std_error"]].tolist()
        assert found == pytest.approx(by_hand(), rel=1e-10)
    record = json.loads((tmp_path / "report" / "results.json").read_text(encoding="utf-8"))
    (row,) = record["results"][0]["estimates"]
    assert [row["estimate"], row["std_error"]] == pytest.approx(by_hand(), rel=1e-10)
    report = html.unescape((tmp_path / "report" / "report.html").read_text(encoding="utf-8"))
    (methods,) = re.findall(r"The geometric mean is the exponential[^<]*", report)
    assert "Taylor" in report and "31 degrees of freedom" in methods
    assert not re.search("regression|model|decompos", methods)
    assert f"{by_hand()[0]:.2f}" in report
