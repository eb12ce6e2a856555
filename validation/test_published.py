"""Published figures, to their printed rounding, from the public files through the loaders."""

import shutil

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from validation.support import data_file, example_design

RACE = "recode(RIDRETH3, {3: 'White', 4: 'Black', 6: 'Asian', 1: 'Hispanic', 2: 'Hispanic'})"
SEX = "recode(RIAGENDR, {1: 'men', 2: 'women'})"
AGES = sg.Standard.us2000("RIDAGEYR")


def adults(cycles, file, variables):
    columns = ["RIDAGEYR", "RIAGENDR", "RIDRETH3", "RIDEXPRG", *variables]
    design = sg.nchs.nhanes(cycles, file, columns=columns, folder=data_file("nhanes"))
    return design.subset("RIDAGEYR >= 20").assign(race=RACE, sex=SEX)


def printed(variable, design, form, by=None, **options):
    """Percentages as a report prints them, by level, or under "all"."""
    table = sg.proportion(variable, design, by=by, **options).tidy()
    percent = 100 * table[["estimate", "std_error", "conf_low", "conf_high"]]
    levels = table[by] if by else ["all"]
    return {k: form.format(*row) for k, row in zip(levels, percent.to_numpy(), strict=True)}


def test_data_brief_363_high_total_cholesterol():
    design = adults(["2015-2016", "2017-2018"], "TCHOL", ["LBXTC"]).assign(high="LBXTC >= 240")
    form = "{0:.1f} ({1:.1f})"
    assert printed("high", design, form, "race", standardize=AGES) == {
        "White": "11.7 (0.7)",
        "Black": "10.0 (0.9)",
        "Asian": "11.6 (1.1)",
        "Hispanic": "10.9 (0.9)",
    }
    by_sex = printed("high", design, form, "sex", standardize=AGES)
    assert by_sex == {"men": "10.5 (0.7)", "women": "12.1 (0.8)"}


def test_data_brief_360_obesity():
    design = adults("2017-2018", "BMX", ["BMXBMI"]).subset("fillna(RIDEXPRG, 0) != 1")
    design = design.assign(obese="BMXBMI >= 30")
    assert printed("obese", design, "{:.1f}", standardize=AGES) == {"all": "42.4"}
    by_race = printed("obese", design, "{:.1f}", "race", standardize=AGES)
    assert (by_race["Black"], by_race["Asian"]) == ("49.6", "17.4")


def test_data_brief_303_depression():
    items = [f"DPQ0{item}0" for item in range(1, 10)]
    design = adults(["2013-2014", "2015-2016"], "DPQ", items)
    design = design.subset(" and ".join(f"{item} <= 3" for item in items))
    design = design.assign(depressed=" + ".join(items) + " >= 10")
    assert printed("depressed", design, "{:.1f}") == {"all": "8.1"}
    assert printed("depressed", design, "{:.1f}", "sex") == {"men": "5.5", "women": "10.4"}


def test_diabetes_in_2021_to_2023():
    files = ["DIQ", "GLU", "GHB"]
    design = sg.nchs.nhanes("2021-2023", files, weights="fasting", folder=data_file("nhanes"))
    design = design.subset("RIDAGEYR >= 20 and fillna(RIDEXPRG, 0) != 1").assign(
        diagnosed="DIQ010 == 1",
        undiagnosed="not diagnosed and (LBXGLU >= 126 or LBXGH >= 6.5)",
        total="diagnosed or undiagnosed",
    )
    kinds = ("total", "diagnosed", "undiagnosed")
    assert [printed(kind, design, "{:.1f}")["all"] for kind in kinds] == ["15.8", "11.3", "4.5"]


@pytest.mark.parametrize(
    ("question", "published"),
    [("QN8", "6.54 (0.65)"), ("QN58", "38.45 (1.52)"), ("QN52", "1.77 (0.30)")],
)
def test_cdc_software_for_analysis_of_yrbs_data(question, published):
    columns = [question, "weight", "stratum", "psu"]
    data = sg.read(data_file("surveys/yrbs_2019.sav"), columns=columns)
    design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    assert printed(f"{question} == 1", design, "{0:.2f} ({1:.2f})") == {"all": published}


def test_surveytable_disability_in_nhis_2024(tmp_path):
    shutil.copyfile(data_file("nhis/nhis2024_disability.csv"), tmp_path / "adult24.csv")
    design = sg.nchs.nhis(2024, folder=tmp_path)
    ages = sg.Standard.us2000("AGEP_A", breaks=[18, 45, 55, 65, 75])

    def disability(**options):
        return printed("ALOT_DIFF", design, "{0:.1f} ({2:.1f}-{3:.1f})", variant="nhis", **options)

    assert disability() == {"all": "9.8 (9.3-10.2)"}
    assert disability(by="SEX_A") == {"Male": "8.4 (7.9-9.0)", "Female": "11.0 (10.5-11.7)"}
    assert disability(standardize=ages) == {"all": "8.8 (8.4-9.3)"}


def test_stata_svy_mean_of_zinc():
    (row,) = sg.mean("zinc", example_design("nhanes2")).tidy().itertuples()
    assert f"{row.estimate:.5f} ({row.std_error:.7f})" == "87.18207 (0.4944827)"


def test_stata_svy_brr_mean_of_height():
    data = sg.read(data_file("replicate/nhanes2brr.csv"))
    design = sg.ReplicateDesign(
        data, weights="finalwgt", replicates=r"brr_\d+", method="brr", center="mean"
    )
    (row,) = sg.mean("height", design).tidy().itertuples()
    assert f"{row.estimate:.4f} ({row.std_error:.5f})" == "168.4599 (0.14663)"


def test_the_analysis_file_of_1999_to_2004_is_rebuilt():
    expected = pd.read_csv(data_file("analysis/nhanes_1999_2004.csv"))
    cycles = ["1999-2000", "2001-2002", "2003-2004"]
    telomeres = {"1999-2000": "TELO_A", "2001-2002": "TELO_B"}
    options = {
        "columns": ["RIDAGEYR", "BMXBMI", "TELOMEAN"],
        "folder": data_file("mortality").parent,
    }
    data = sg.nchs.nhanes(cycles, ["BMX", telomeres], mortality=True, **options).data
    exact = {
        "SEQN": "seqn", "cycle": "cycle", "SDMVSTRA": "stratum", "SDMVPSU": "psu",
        "RIDAGEYR": "age", "MORTSTAT": "died", "PERMTH_EXM": "months",
    }  # fmt: skip
    for ours, theirs in exact.items():
        np.testing.assert_array_equal(data[ours].to_numpy(), expected[theirs].to_numpy())
    # The file has four decimals of the weight and five of the telomere ratio.
    np.testing.assert_allclose(data["weight"], expected["weight"], rtol=0, atol=5.0001e-5)
    np.testing.assert_allclose(data["TELOMEAN"], expected["telomere"], rtol=0, atol=5.0001e-6)
    np.testing.assert_allclose(data["BMXBMI"], expected["bmi"], rtol=1e-12)


@pytest.mark.parametrize(("cycle", "people"), [("2017-2020", 15_560), ("2021-2023", 11_933)])
def test_the_cycles_with_names_of_their_own(cycle, people):
    design = sg.nchs.nhanes(cycle, "BMX", folder=data_file("nhanes"))
    assert len(design.data) == people
    assert (design.weights > 0).sum() == design.data["BMDSTATS"].notna().sum()
