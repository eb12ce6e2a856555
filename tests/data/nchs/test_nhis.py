import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svygap as sg
from tests.data.nchs.made_files import adults, incomes, nhis_file

WEIGHTS = np.array([10, 20, 30, 40])


@pytest.fixture(autouse=True)
def _data_folder(server, folder, monkeypatch):
    monkeypatch.setenv("SVYGAP_DATA", str(folder))


def test_pooled_years_share_their_psus_and_divide_their_weights(folder):
    paths = [adults(folder, year) for year in (2020, 2021)]
    design = sg.nchs.nhis([2021, "2020"])
    assert_array_equal(design.weights, [*WEIGHTS / 2, *WEIGHTS / 2])
    assert design.data["year"].tolist() == 4 * [2020] + 4 * [2021]
    assert design.df == 1
    assert design.data.attrs["files"] == tuple(map(str, paths))


def test_an_unpacked_file_of_children_in_lower_case(folder):
    table = pd.DataFrame({"pstrat": 100, "ppsu": [1, 2], "wtfa_c": [5.5, 6.5], "agep_c": [3, 9]})
    table.to_csv(folder / "child23.csv", index=False)
    design = sg.nchs.nhis(2023, sample="child")
    assert_array_equal(design.weights, [5.5, 6.5])
    assert design.data["AGEP_C"].tolist() == [3, 9]


def test_adults_followed_back_from_2019_count_once(folder):
    for year in (2019, 2020, 2021):
        adults(folder, year)
    nhis_file(folder, "adultpart20", HHX_2020=["H04", "H01"], WTSA_P=[75, 24])
    design = sg.nchs.nhis(range(2019, 2022))
    assert_allclose(design.weights, np.array([*WEIGHTS, 24, 0, 0, 75, *WEIGHTS]) / 3)
    assert "WTSA_P" in repr(design)
    nhis_file(folder, "adultpart20", HHX_2020=["H04", "H99"], WTSA_P=[75, 24])
    with pytest.raises(sg.SvygapError, match="does not match .* on HHX"):
        sg.nchs.nhis([2019, 2020])


@pytest.mark.filterwarnings("ignore:.*degrees? of freedom")
def test_imputed_income_gives_a_design_for_each_imputation(folder):
    for year in (2020, 2021):
        adults(folder, year, POVRATTC_A=[1.1, 2.1, 3.1, 4.1], RECTYPE=10)
        incomes(folder, year)
    assert "first of NCHS's imputations" in repr(sg.nchs.nhis(2021))
    designs = sg.nchs.nhis([2020, 2021], imputed_income=True)
    assert len(designs) == 3
    for k, design in enumerate(designs, 1):
        assert_allclose(design.data["POVRATTC_A"], np.tile([1, 2, 3, 4], 2) + k / 10)
        assert (design.data[["IMPNUM_A", "RECTYPE"]] == [k, 10]).all(axis=None)
        assert len(design.data.attrs["files"]) == 4
    # The means are 3.1, 3.2 and 3.3, each with variance 0.8², so T = 0.64 + (1 + 1/3) × 0.01.
    pooled = sg.pool([sg.mean("POVRATTC_A", design) for design in designs]).tidy()
    assert_allclose(
        pooled.loc[0, ["estimate", "std_error"]].tolist(), [3.2, (0.64 + 0.04 / 3) ** 0.5]
    )


def test_a_column_imputed_in_one_year_keeps_its_values_in_the_other(folder):
    for year in (2021, 2022):
        adults(folder, year, INCTCFLG_A=7)
    incomes(folder, 2021)
    incomes(folder, 2022, INCTCFLG_A=1)
    last = sg.nchs.nhis([2021, 2022], imputed_income=True, columns="inctcflg_a")[-1].data
    assert last["INCTCFLG_A"].tolist() == 4 * [7] + 4 * [1]
    assert list(last) == ["HHX", "PSTRAT", "PPSU", "WTFA_A", "INCTCFLG_A", "year", "weight"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"households": ["H01", "H02", "H03"]}, "a row for each person"),
        ({"households": ["H01", "H02", "H03", "H04", "H04"]}, "a row for each person"),
        ({"imputations": 1}, "several imputations"),
        ({"imputations": 2}, r"different numbers of imputations \(2, 3\)"),
        ({"SRVY_YR": 2021}, "not from 2022"),
    ],
)
def test_income_files_that_do_not_fit(folder, options, message):
    for year in (2021, 2022):
        adults(folder, year)
    incomes(folder, 2021)
    incomes(folder, 2022, **options)
    with pytest.raises(sg.SvygapError, match=message):
        sg.nchs.nhis([2021, 2022], imputed_income=True)


def test_a_variable_absent_from_a_year_is_listed(folder):
    adults(folder, 2021, EDUCP_A=5)
    adults(folder, 2020)
    assert sg.nchs.nhis([2020, 2021]).data.attrs["absent"] == {"EDUCP_A": (2020,)}
    assert "EDUCP_A" not in sg.nchs.nhis([2020, 2021], columns=["AGEP_A"]).data


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_columns_can_be_added_to_files_as_wide_as_the_real_ones(folder):
    for year in (2021, 2022):
        adults(folder, year, **{f"V{at}_A": [1, 1.5][at % 2] for at in range(250)})
        incomes(folder, year)
    design = sg.nchs.nhis([2021, 2022], imputed_income=True)[0]
    assert design.assign(poor="POVRATTC_A < 2").data["poor"].sum() == 2


def test_pooling_over_the_end_of_a_sample_design_warns(folder):
    for year in (2025, 2026):
        adults(folder, year)
    with pytest.warns(sg.SvygapWarning, match="before and after 2025"):
        sg.nchs.nhis([2025, 2026])


@pytest.mark.parametrize(
    ("years", "options", "message"),
    [
        (2018, {}, "redesigned in 2019; got 2018"),
        ([2021, 2021], {}, "repeat 2021"),
        ([], {}, "Give years such as"),
        ("2019-2021", {}, "Give years such as"),
        (2021, {"sample": "family"}, "sample must be one of"),
        (2021, {"imputed_income": "no"}, "True or False"),
        (2021, {"columns": ["AGE_A"]}, "Did you mean 'AGEP_A'"),
        (2022, {}, "not from 2022: its SRVY_YR is 2021"),
        (2023, {}, "lacks 'WTFA_A' in 1 row"),
        (2040, {}, "Check that NCHS has released this file for 2040"),
    ],
)
def test_bad_input(folder, years, options, message):
    adults(folder, 2021)
    adults(folder, 2022, SRVY_YR=2021)
    adults(folder, 2023, WTFA_A=[1, 2, 3, None])
    with pytest.raises(sg.SvygapError, match=message):
        sg.nchs.nhis(years, **options)


def test_without_pooling_each_year_keeps_its_full_weight(folder):
    for year in (2019, 2020):
        adults(folder, year)
    assert_array_equal(sg.nchs.nhis([2019, 2020], pool=False).weights, np.tile(WEIGHTS, 2))
