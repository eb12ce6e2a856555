import io
from pathlib import Path

import pandas as pd

import svygap as sg

FILES = Path(__file__).parent / "files"
SURVEY = FILES / "made_up_survey.csv"
DESIGN = "--weights weight --strata stratum --psu psu"


def survey_design():
    return sg.SurveyDesign(pd.read_csv(SURVEY), weights="weight", strata="stratum", psu="psu")


def assert_same_numbers(text, result, **options):
    """The CSV has the columns of tidy() and, to the last bit, its numbers."""
    table, tidy = (
        pd.read_csv(io.StringIO(text), dtype=str),
        result.tidy(**options),
    )
    assert list(table) == list(tidy)
    numbers = ["estimate", "std_error", "conf_low", "conf_high", "p_value"]
    pd.testing.assert_frame_equal(
        table[numbers].astype(float), tidy[numbers].reset_index(drop=True), check_exact=True
    )
