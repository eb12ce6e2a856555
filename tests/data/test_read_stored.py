"""Text and numbers in the forms in which other programs store them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import svygap as sg
from tests.support import assert_same

SAS_ZERO = 16.0**-65


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Peña", "utf-8"),
        ("Álvarez", "utf-8"),
        ("Łódź", "utf-8"),
        ("Peña", "cp1252"),
        ("José", "cp1252"),
    ],
)
@pytest.mark.parametrize("place", ["cell", "label"])
def test_an_old_stata_file_states_no_encoding(tmp_path, version, word, encoding, place):
    path, blank = tmp_path / "a.dta", "x" * len(word.encode(encoding))
    pd.DataFrame({"name": [blank if place == "cell" else "a"], "n": 1}).to_stata(
        path, version=version, value_labels={"n": {1: blank if place == "label" else "a"}}
    )
    path.write_bytes(path.read_bytes().replace(blank.encode(), word.encode(encoding)))
    data = sg.read(path)
    assert word in (data["name"][0], data.attrs["value_labels"]["n"][1])


def test_an_spss_file_notes_only_real_codes(tmp_path):
    path, missing = tmp_path / "a.sav", {"text": [" "], "n": [{"lo": 7, "hi": 9}]}
    pyreadstat.write_sav(
        pd.DataFrame({"text": ["a", ""], "n": [1, 8]}), str(path), missing_ranges=missing
    )
    assert sg.read(path).attrs["notes"] == ["a.sav declares 7 to 9 missing in column 'n'."]


@pytest.mark.parametrize(
    "lines",
    [
        [f"2020{n:06d}H04" for n in range(9)],
        [f"{n:012d}" for n in range(9)],
        [f"1999{n:04d}  1.5" + " 7" * (n % 3) for n in range(9)],
        [f"{name:<12}F{20 + n}X" for n, name in enumerate(["SMITH", "LEE", "GARCIA"] * 3)],
    ],
)
def test_fixed_width_records(tmp_path, lines):
    (tmp_path / "a.dat").write_text("\n".join(lines))
    with pytest.warns(sg.SvygapWarning) as caught:
        sg.read(tmp_path / "a.dat")
    assert "fixed widths" in str(caught[0].message)


@pytest.mark.parametrize("name", ["participant", "WTMEC2YR", "bmi_2020", "id"])
def test_one_column_under_its_name_is_no_fixed_width_file(tmp_path, name):
    (tmp_path / "a.csv").write_text("\n".join([name, *["1" * len(name)] * 20]))
    assert sg.read(tmp_path / "a.csv").shape == (20, 1)


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_stata", "to_excel"])
def test_a_table_saved_from_read_sas(tmp_path, writer):
    path = tmp_path / ("a.xlsx" if writer == "to_excel" else "a")
    getattr(pd.DataFrame({"y": [SAS_ZERO, 2.5, np.nan, 1e-90], "n": 1}), writer)(path)
    data = sg.read(path)
    np.testing.assert_array_equal(data["y"], [0, 2.5, np.nan, 1e-90])
    assert "read as 0 in 'y'" in data.attrs["notes"][-1]


def test_the_floats_of_stata_are_decimals(tmp_path):
    written = [5.7, 0.1, np.nan, 123456792]
    table = pd.DataFrame({"single": np.float32(written), "wide": np.float32(written).astype(float)})
    table.to_stata(tmp_path / "a.dta")
    data = sg.read(tmp_path / "a.dta")
    np.testing.assert_array_equal(data["single"], written)
    np.testing.assert_array_equal(data["wide"], table["wide"])


@pytest.mark.parametrize("single", ["float32", "Float32", "float32[pyarrow]"])
def test_counts_and_periods_as_other_programs_store_them(single):
    def fit(table):
        return sg.fit_rates(table, count="y", population="n", time="t", draws=200, seed=1)

    table = pd.DataFrame({"t": [2020.1, 2020.2, 2020.3, 2020.4], "y": [3.0, 0, 5, 4], "n": 900.7})
    rates = fit(table.astype({"t": single, "n": single}).replace({"y": {0: SAS_ZERO}}))
    assert rates.tidy()["time"].tolist() == table["t"].tolist()
    assert_same(rates, fit(table))
    with pytest.raises(sg.SvygapError, match="'n' must be positive, but is 0"):
        fit(table.assign(n=SAS_ZERO))
