"""The installed command, run as a process."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig

import pytest

from tests.cli.support import DESIGN, FILES, SURVEY

COMMAND = shutil.which("svygap", path=sysconfig.get_path("scripts"))


def process(*words, **environment):
    words = [COMMAND, *map(str, words)]
    return subprocess.run(words, capture_output=True, env=os.environ | environment, timeout=300)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("words", [["--help"], ["decompose", "survival", "--help"], []])
def test_help_imports_nothing_heavy(words):
    done = process(*words, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0
    assert done.stdout.startswith(b"usage: svygap")
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "formulaic", "matplotlib"}


def test_a_mistake_has_no_traceback():
    done = process("decompose", "mean", "--refrence", "White")
    assert (done.returncode, done.stdout) == (2, b"")
    assert done.stderr.strip().endswith(b"has no flag --refrence. Did you mean '--reference'?")
    assert b"Traceback" not in done.stderr


def test_csv_is_utf8_in_any_locale():
    words = ["estimate", "mean", SURVEY, "bmi", "--by", "origin", *DESIGN.split()]
    done = process(*words, "--format", "csv", PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert done.stdout.decode().splitlines()[1].startswith('"Méxican American","mean",')
    assert done.stderr.startswith(b"Note: Rows with a missing value")


def test_a_second_run_writes_the_same_bytes(svygap, tmp_path):
    done = process("run", FILES / "small_v1.toml", "--out", tmp_path / "first")
    assert done.stdout.decode().strip() == str(tmp_path / "first" / "report.html")
    assert svygap("run", FILES / "small_v1.toml", "--out", tmp_path / "second").status == 0
    assert contents(tmp_path / "first") == contents(tmp_path / "second")
    record = json.loads((tmp_path / "first" / "results.json").read_text())
    assert record["seed"] == 1
    assert [source["name"] for source in record["inputs"]] == ["small_v1.toml", SURVEY.name]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_a_run_that_is_stopped_leaves_the_earlier_report(svygap, tmp_path):
    svygap("run", FILES / "small_v1.toml", "--out", tmp_path)
    earlier = contents(tmp_path)
    words = [COMMAND, "run", FILES / "every_kind_v1.toml", "--out", tmp_path]
    with subprocess.Popen(words, stderr=subprocess.PIPE) as running:
        next(line for line in running.stderr if line.startswith(b"[1/"))
        running.send_signal(signal.SIGTERM)
        rest = running.stderr.read()
    assert running.returncode == 130
    assert rest.endswith(b"svygap: Interrupted.\n")
    assert contents(tmp_path) == earlier


def test_the_demo_and_its_analysis_file(svygap, tmp_path):
    assert "What this means" in svygap("demo").out
    path = tmp_path / "analysis.toml"
    assert svygap("demo --write", path).status == 0
    assert "exists already" in svygap("demo --write", path).err
    assert "is a file" in svygap("run", path, "--out", path / "report").err
    assert svygap("run", path, "--out", tmp_path).status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "How much of the gap do age and sex explain?" in page
    assert "kind = &quot;decompose_mean&quot;" in page
