"""The example analysis file, from NCHS's own files to a report, agrees with R and with itself."""

import shutil
import subprocess
import sysconfig
from types import SimpleNamespace

import pandas as pd
import pytest

from validation.support import HERE, assert_reproduces, data_file

EXAMPLE = HERE.parent / "examples" / "nhanes_1999_2004.toml"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    data_file("nhanes/DEMO.xpt")
    command = shutil.which("svygap", path=sysconfig.get_path("scripts"))
    folders = [tmp_path_factory.mktemp("report") for _ in range(2)]
    for folder in folders:
        subprocess.run([command, "run", EXAMPLE, "--out", folder], check=True)
    return folders


@pytest.mark.parametrize(
    ("table", "expected", "tolerance"),
    [
        ("01-obesity-in-women", "mean_obese_taylor", 1e-6),
        ("02-body-mass-index-in-women", "quantile_bmi_process", 1e-3),
        ("03-death-from-any-cause-ages-40-to-74", "survival_taylor", 1e-6),
        ("04-smoking-and-men-s-higher-mortality-ages-50-and-over", "causal_smoking", 1e-6),
    ],
)
def test_the_tables_agree_with_r(reports, table, expected, tolerance):
    tidy = pd.read_csv(reports[0] / "tables" / f"{table}.csv")
    assert_reproduces(SimpleNamespace(tidy=lambda: tidy), expected, estimate=tolerance)


def test_a_second_run_gives_identical_files(reports):
    first, second = (
        {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}
        for folder in reports
    )
    assert len(first) > 30
    assert first == second
