import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svygap as sg
from svygap.data.nchs.cycles import file_names, read_cycles
from svygap.data.nchs.weights import read_weighting
from svygap.errors import Notes
from tests.data.nchs.made_files import RELEASES, demo, mortality_line, xpt

EARLY = ["1999-2000", "2001-2002"]
LATE = ["2015-2016", "2017-2018"]
EXAM, EXAM_4_YEARS = np.array([30, 60, 90, 0]), np.array([12, 33, 45, 0])


@pytest.fixture(autouse=True)
def _demographic_files(server, folder, monkeypatch):
    for name in RELEASES:
        demo(folder, name)
    monkeypatch.setenv("SVYGAP_DATA", str(folder))


def test_everyone_in_demo_is_kept_and_matched_on_seqn(folder):
    xpt(folder, "BMX_J", {"BMXBMI": "Body mass index"}, SEQN=[1003, 1001], BMXBMI=[33, 21])
    design = sg.nchs.nhanes("2017-2018", ["bmx", "DEMO", "BMX.xpt"])
    assert design.data["SEQN"].tolist() == [1001, 1002, 1003, 1004]
    assert_array_equal(design.data["BMXBMI"], [21, np.nan, 33, np.nan])
    assert_array_equal(design.weights, EXAM)
    assert design.df == 1
    attrs = design.subset("BMXBMI > 30").assign(one=1).data.attrs
    assert attrs["labels"]["BMXBMI"] == "Body mass index"
    assert attrs["files"] == (str(folder / "DEMO_J.xpt"), str(folder / "BMX_J.xpt"))


@pytest.mark.parametrize(
    ("cycles", "expected"),
    [
        (LATE[::-1], [EXAM / 2, EXAM / 2]),
        (EARLY, [EXAM_4_YEARS, EXAM_4_YEARS]),
        ([*EARLY, "2003-2004"], [EXAM_4_YEARS * 2 / 3, EXAM_4_YEARS * 2 / 3, EXAM / 3]),
        (["1999-2000"], [EXAM]),
        (["2001-2002", "2003-2004"], [EXAM / 2, EXAM / 2]),
        (["2015-2016", "2017-2020"], [EXAM * 2 / 5.2, EXAM * 3.2 / 5.2]),
        (["2017–2020"], [EXAM]),
        (["2021-2023"], [EXAM]),
    ],
)
def test_weights_are_pooled_by_the_rules_of_nchs(cycles, expected):
    design = sg.nchs.nhanes(cycles)
    assert_allclose(design.weights, np.concatenate(expected), rtol=1e-15)
    assert design.data["cycle"].is_monotonic_increasing
    assert design.df == len(cycles)


@pytest.mark.filterwarnings("ignore:.*degrees? of freedom")
def test_results_say_which_weights_were_used():
    design = sg.nchs.nhanes([*EARLY, "2003-2004"], weights="interview")
    assert sg.mean("RIDSTATR", design).notes[0] == (
        "The weight is NHANES's WTINT4YR × 4/6 in 1999-2000, 2001-2002; "
        "WTINT2YR × 2/6 in 2003-2004."
    )


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ("fasting", "WTSAF4YR WTSAF2YR WTSAFPRP"),
        ("wtsafprp", "WTSAF4YR WTSAF2YR WTSAFPRP"),
        ("dietary", "WTDR4YR WTDRD1 WTDRD1PP"),
        ("WTSA2YR", "WTSA4YR WTSA2YR WTSAPRP"),
        ("WTSVOC2Y", "WTSVOC4Y WTSVOC2Y WTSVOCPR"),
    ],
)
def test_the_name_of_a_weight_in_each_cycle(weights, expected):
    cycles = read_cycles([*EARLY, "2015-2016", "2017-2020"])
    assert list(read_weighting(weights, cycles, Notes()).names.values())[1:] == expected.split()


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("BMX", "BMX BMX_A BMX_C BMX_D P_BMX BMX_L"),
        ("KIQ_U", "KIQ_U KIQ_U_A KIQ_U_C KIQ_U_D P_KIQ_U KIQ_U_L"),
        ("TCHOL", "LAB13 L13_C TCHOL_D P_TCHOL TCHOL_L"),
        ({"2003-2004": "l06bmt_c", "2005-2006": "PBCD_D"}, "L06BMT_C PBCD_D"),
    ],
)
def test_the_name_of_a_file_in_each_cycle(file, expected):
    cycles = read_cycles(["1999-2000", "2003-2004", "2005-2006", "2017-2020", "2021-2023"])
    found = [name for names in file_names(file, cycles).values() for name in names]
    assert found == [f"{name}.xpt" for name in expected.split()]


def test_a_subsample_weight_is_zero_outside_the_subsample(folder):
    xpt(folder, "GLU_I", SEQN=[901, 903], WTSAF2YR=[80, 100], LBXGLU=[90, 110])
    xpt(folder, "GLU_J", SEQN=[1001, 1002, 1003], WTSAF2YR=[70, np.nan, 110], LBXGLU=[95, 99, 105])
    design = sg.nchs.nhanes(LATE, "GLU", weights="fasting")
    assert_array_equal(design.weights, [40, 0, 50, 0, 35, 0, 55, 0])
    with pytest.warns(sg.SvygapWarning, match="GLU carries its own .* weights='WTSAF2YR'"):
        assert "its own subsample weight" in repr(sg.nchs.nhanes(LATE, "GLU"))


def test_a_subsample_whose_weight_changes_its_name(folder):
    xpt(folder, "UM_I", SEQN=[901, 903], WTSA2YR=[80, 100])
    xpt(folder, "UM_J", SEQN=[1001, 1003], WTSB2YR=[70, 110])
    with pytest.raises(sg.SvygapError, match="2017-2018 have no weight 'WTSA2YR', only .*WTSB2YR"):
        sg.nchs.nhanes(LATE, "UM", weights="WTSA2YR")
    design = sg.nchs.nhanes(LATE, "UM", weights={"2015-2016": "WTSA2YR", "2017-2018": "WTSB2YR"})
    assert_array_equal(design.weights, [40, 0, 50, 0, 35, 0, 55, 0])


def test_the_interview_weight_with_an_examination_file_warns(folder):
    xpt(folder, "SMQ_J", SEQN=[1001, 1004], SMQ020=[1, 2])
    xpt(folder, "BMX_J", SEQN=[1001, 1002, 1003], BMXBMI=25)
    assert_array_equal(
        sg.nchs.nhanes(LATE[1], "SMQ", weights="interview").weights, [30, 30, 60, 60]
    )
    with pytest.warns(sg.SvygapWarning, match="BMX holds examined people only"):
        sg.nchs.nhanes(LATE[1], "BMX", weights="interview")


def test_pooling_against_advice_warns():
    with pytest.warns(sg.SvygapWarning, match="advises against pooling 2021-2023"):
        design = sg.nchs.nhanes(["2017-2020", "2021-2023"])
    assert_allclose(design.weights, [*EXAM * 3.2 / 5.2, *EXAM * 2 / 5.2])
    with pytest.warns(sg.SvygapWarning, match="without a four-year weight"):
        design = sg.nchs.nhanes(EARLY, weights=dict.fromkeys(EARLY, "WTMEC2YR"))
    assert_allclose(design.weights, [*EXAM / 2, *EXAM / 2])


def test_a_variable_absent_from_a_cycle_warns_unless_it_is_left_out(folder):
    xpt(folder, "BMX_I", SEQN=[901], BMXBMI=[25])
    xpt(folder, "BMX_J", SEQN=[1001], BMXBMI=[26], BMXHIP=[100])
    with pytest.warns(sg.SvygapWarning, match="'BMXHIP' from 2015-2016"):
        design = sg.nchs.nhanes(LATE, "BMX")
    assert design.data.attrs["absent"] == {"BMXHIP": ("2015-2016",)}
    assert "Some cycles lack 1 variable" in repr(design)
    narrow = sg.nchs.nhanes(LATE, "BMX", columns=["bmxbmi", "SEQN"]).data
    assert list(narrow) == ["SEQN", "SDMVSTRA", "SDMVPSU", "WTMEC2YR", "BMXBMI", "cycle", "weight"]
    with pytest.warns(sg.SvygapWarning, match="'BMXBMI', 'BMXHIP' from 2015-2016"):
        sg.nchs.nhanes(LATE, {"2017-2018": "BMX_J"})


def test_a_column_in_two_files_is_one_only_if_they_agree(folder):
    xpt(folder, "AA_J", SEQN=[1001, 1002], SAME=[1, 2], OTHER=[1, 2], SDMVPSU=[2, 2])
    xpt(folder, "BB_J", SEQN=[1002, 1003], SAME=[2, 3], OTHER=[5, 6])
    with pytest.warns(sg.SvygapWarning, match="differs between files"):
        design = sg.nchs.nhanes("2017-2018", ["AA", "BB"])
    assert "kept as 'OTHER_AA', 'OTHER_BB'" in repr(design)
    assert_array_equal(design.data["SAME"], [1, 2, 3, np.nan])
    assert_array_equal(design.data["OTHER_BB"], [np.nan, 5, 6, np.nan])
    assert_array_equal(design.data["SDMVPSU"], [1, 1, 2, 2])
    assert "OTHER" not in design.data


def test_people_of_other_cycles_are_left_out_with_a_warning(folder):
    xpt(folder, "SS_J", SEQN=[901, 1001], SSX=[1, 2])
    with pytest.warns(sg.SvygapWarning, match="SS_J.xpt: 1 row of people not in 2017-2018"):
        assert sg.nchs.nhanes("2017-2018", "SS").data["SSX"].sum() == 2


def test_linked_mortality(folder):
    path = folder / "NHANES_2017_2018_MORT_2019_PUBLIC.dat"
    lines = [
        mortality_line(1004, "10   ..", (30, ".")),
        mortality_line(1002, "1100201", (12, 11)),
        mortality_line(1001, "2.   ..", (".", ".")),
        mortality_line(1003),
    ]
    path.write_text("".join(lines))
    data = sg.nchs.nhanes("2017-2018", mortality=True, columns=[]).data
    assert_array_equal(data["MORTSTAT"], [np.nan, 1, 0, 0])
    assert_array_equal(data["PERMTH_EXM"], [np.nan, 11, 19, np.nan])
    path.write_text("".join(lines[:3]))
    with pytest.raises(sg.SvygapError, match="lacks 1 person of 2017-2018"):
        sg.nchs.nhanes("2017-2018", mortality=True)


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("RXQ_RX", {"SEQN": [1001, 1001, 1002]}, r"several rows per person \(3 rows for 2 people"),
        ("DRXFCD", {"DRXFDCD": [1, 2]}, "no column 'SEQN'"),
        ("POOLED", {"SEQN": [1001, np.nan]}, "lacks 'SEQN' in 1 row"),
        ("BMX", {"SEQN": [901, 902]}, "not from 2017-2018: none of its people"),
    ],
)
def test_files_that_cannot_be_merged(folder, name, columns, message):
    xpt(folder, f"{name}_J", **columns)
    with pytest.raises(sg.SvygapError, match=message):
        sg.nchs.nhanes("2017-2018", name)


def test_a_renamed_demographic_file_is_refused(folder):
    (folder / "DEMO_J.xpt").replace(folder / "DEMO.xpt")
    with pytest.raises(sg.SvygapError, match="not from 1999-2000: its SDDSRVYR is 10"):
        sg.nchs.nhanes("1999-2000")


def test_a_cycle_without_any_weight_is_refused(folder):
    demo(folder, "DEMO_J", WTMEC2YR=np.nan)
    with pytest.raises(sg.SvygapError, match="Nobody in 2017-2018 has a positive 'WTMEC2YR'"):
        sg.nchs.nhanes(LATE)


@pytest.mark.parametrize(
    ("cycles", "options", "message"),
    [
        (["2017-2018", "2017-2020"], {}, "overlap"),
        (["2017-2018", "2017-2018"], {}, "repeat '2017-2018'"),
        ([], {}, "at least one cycle"),
        ("2015-2018", {}, "no cycle '2015-2018'. Choose from '1999-2000'"),
        (2017, {}, "no cycle 2017"),
        ("2019-2020", {}, "only released within '2017-2020'"),
        ("2017-2020", {"mortality": True}, "no public linked mortality file for '2017-2020'"),
        (LATE, {"mortality": "no"}, "True or False"),
        (LATE, {"files": "BMX_J"}, "not a file of 2015-2016. Give 'BMX'"),
        (LATE, {"files": "data/BMX"}, "not the name of an NHANES file"),
        (LATE, {"files": {"2003-2004": "BMX_C"}}, "in none of the cycles"),
        (LATE, {"files": {"2015-2016": ["BMX_I"]}}, "as {cycle: name"),
        (LATE, {"weights": "mec"}, "weights must be one of 'exam'"),
        (LATE, {"weights": None}, "weights must be one of 'exam'"),
        (LATE, {"weights": "fasting"}, "no weight 'WTSAF2YR'.*Add the file"),
        (LATE, {"weights": {"2015-2016": "WTMEC2YR"}}, "no weight for '2017-2018'"),
        (EARLY[0], {"weights": {EARLY[0]: "WTMEC4YR"}}, "four-year weight"),
        (LATE, {"columns": ["RIDSTAT"]}, "Did you mean 'RIDSTATR'"),
    ],
)
def test_bad_arguments(server, cycles, options, message):
    with pytest.raises(sg.SvygapError, match=message):
        sg.nchs.nhanes(cycles, **options)
    assert server.requests == []


def test_without_pooling_each_cycle_keeps_its_own_weight():
    design = sg.nchs.nhanes([*EARLY, "2017-2020", "2021-2023"], pool=False)
    assert_array_equal(design.weights, np.tile(EXAM, 4))
