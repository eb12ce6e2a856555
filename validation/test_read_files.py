"""`read` agrees with pandas' independent parsers on the agencies' own files."""

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from validation.support import data_file


@pytest.mark.parametrize("name", ["DEMO_B", "DEMO_J", "DEMO_L", "BMX_J", "P_BMX", "TELO_A"])
def test_transport_files(name):
    path = data_file(f"nhanes/{name}.xpt")
    data, expected = sg.read(path), pd.read_sas(path)
    assert list(data) == list(expected) == list(data.attrs["labels"])
    # pandas reads a zero as 5.4e-79.
    np.testing.assert_allclose(data, expected.mask(expected.abs() < 1e-70, 0), rtol=1e-15)


def test_those_not_examined_have_a_weight_of_exactly_zero():
    data = sg.read(data_file("nhanes/DEMO_J.xpt"), columns=["RIDSTATR", "WTMEC2YR"])
    assert ((data["WTMEC2YR"] == 0) == (data["RIDSTATR"] == 1)).all()


def test_the_blank_answers_of_yrbs_need_no_note():
    assert sg.read(data_file("surveys/yrbs_2019.sav"), rows=5).attrs["notes"] == []


@pytest.mark.parametrize("name", ["causes_by_county_2017.txt", "deaths_2018_2023.txt"])
def test_long_exports_of_wonder(name):
    with pytest.warns(sg.SvygapWarning, match="hides in a long result"):
        sg.nchs.read_wonder(data_file(f"wonder/{name}"))


def test_stata_file():
    path = data_file("other/oaxaca.dta")
    data = sg.read(path)
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        stored = reader.read()
        # Stata's floats are read as the decimals that they stand for.
        np.testing.assert_array_equal(data.astype(stored.dtypes), stored)
        assert data.attrs["labels"] == reader.variable_labels()


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("analysis/nhanes_1999_2004", []),
        ("nhis/nhis2019_smoking", []),
        ("replicate/acs_m", ["sporder", "st"]),
        ("replicate/nhanes2brr", []),
        ("replicate/recs_2015", []),
    ],
)
def test_text_files(name, codes):
    path = data_file(f"{name}.csv")
    expected = pd.read_csv(path, dtype=dict.fromkeys(codes, str))
    pd.testing.assert_frame_equal(sg.read(path), expected, rtol=1e-14, atol=0)
