"""`--show`, and subsets in named steps."""

import io

import pandas as pd
import pytest

import svygap as sg
from tests.cli.support import DESIGN, SURVEY, survey_design

MEAN = f"estimate mean {SURVEY.as_posix()} bmi {DESIGN}"


def test_the_flow_and_the_methods_are_those_of_python(svygap):
    design = survey_design().assign(AGE="age")  # The command finds a column in any letter case.
    design = design.subset("AGE >= 30", label="Older").subset("bmi < 35", label="Lean")
    result = sg.mean("bmi", design)
    line = f"""{MEAN} --subset '{{Older = "AGE >= 30", Lean = "bmi < 35"}}' --show"""
    assert svygap(f"{line} flow").out == f"{result.flow()}\n"
    assert svygap(f"{line} methods").out == f"{result.methods()}\n"
    table = pd.read_csv(io.StringIO(svygap(f"{line} flow --format csv").out))
    assert table.to_numpy().tolist() == result.flow().to_frame().to_numpy().tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--subset '{Older = 30}'", "or steps as"),
        ("""--subset '{"" = "age > 30"}'""", "or steps as"),
        ("--show methods --format csv", "plain text"),
    ],
)
def test_refusals(svygap, flags, message):
    outcome = svygap(f"{MEAN} {flags}")
    assert outcome.status == 2 and message in outcome.err


def test_the_subset_of_a_table_of_counts_is_in_words(svygap, tmp_path):
    table = pd.DataFrame({"year": range(2000, 2008), "cases": 50, "people": 1000})
    table.to_csv(tmp_path / "counts.csv", index=False)
    line = "estimate fit_rates --count cases --population people --time year --subset 'year > 2001'"
    assert "year over 2001" in svygap(f"{line} --show methods", tmp_path / "counts.csv").out
    assert "no flow" in svygap(f"{line} --show flow", tmp_path / "counts.csv").err
