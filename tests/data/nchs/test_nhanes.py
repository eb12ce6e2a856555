import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import svygap as sg
from svygap.data.nchs.cycles import file_names, read_cycles
from svygap.data.nchs.weights import forms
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
        ("WTSAF2YR", "WTSAF4YR WTSAF2YR WTSAFPRP"),
        ("WTSAFPRP", "WTSAF4YR WTSAF2YR WTSAFPRP"),
        ("WTDRD1", "WTDR4YR WTDRD1 WTDRD1PP"),
        ("WTSA2YR", "WTSA4YR WTSA2YR WTSAPRP"),
        ("WTSVOC2Y", "WTSVOC4Y WTSVOC2Y WTSVOCPR"),
    ],
)
def test_the_name_of_a_weight_in_each_cycle(weights, expected):
    cycles = read_cycles([*EARLY, "2015-2016", "2017-2020"])
    assert [forms(weights, cycle, cycles[:2])[0] for cycle in cycles[1:]] == expected.split()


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
    assert "GLU need their own weight; give weights='WTSAF2YR'" in repr(sg.nchs.nhanes(LATE, "GLU"))


def test_a_subsample_whose_weight_changes_its_name(folder):
    xpt(folder, "UM_I", SEQN=[901, 903], WTSA2YR=[80, 100])
    xpt(folder, "UM_J", SEQN=[1001, 1003], WTSB2YR=[70, 110])
    with pytest.raises(sg.SvygapError, match="2017-2018 have no weight 'WTSA2YR', only .*WTSB2YR"):
        sg.nchs.nhanes(LATE, "UM", weights="WTSA2YR")
    design = sg.nchs.nhanes(LATE, "UM", weights={"2015-2016": "WTSA2YR", "2017-2018": "WTSB2YR"})
    assert_array_equal(design.weights, [40, 0, 50, 0, 35, 0, 55, 0])


def test_the_interview_weight_with_an_examination_file(folder):
    xpt(folder, "SMQ_J", SEQN=[1001, 1004], SMQ020=[1, 2])
    xpt(folder, "BMX_J", SEQN=[1001, 1002, 1003], BMXBMI=25)
    assert_array_equal(
        sg.nchs.nhanes(LATE[1], "SMQ", weights="interview").weights, [30, 30, 60, 60]
    )
    assert "BMX need their own weight; give weights='exam'" in repr(
        sg.nchs.nhanes(LATE[1], "BMX", weights="interview")
    )


def test_pooling_against_advice_warns():
    with pytest.warns(sg.SvygapWarning, match="advises against pooling 2021-2023"):
        design = sg.nchs.nhanes(["2017-2020", "2021-2023"])
    assert_allclose(design.weights, [*EXAM * 3.2 / 5.2, *EXAM * 2 / 5.2])
    with pytest.warns(sg.SvygapWarning, match="without a four-year weight"):
        design = sg.nchs.nhanes(EARLY, weights=dict.fromkeys(EARLY, "WTMEC2YR"))
    assert_allclose(design.weights, [*EXAM / 2, *EXAM / 2])


def test_a_variable_absent_from_a_cycle_is_listed(folder):
    xpt(folder, "BMX_I", SEQN=[901], BMXBMI=[25])
    xpt(folder, "BMX_J", SEQN=[1001], BMXBMI=[26], BMXHIP=[100])
    design = sg.nchs.nhanes(LATE, "BMX")
    assert design.data.attrs["absent"] == {"BMXHIP": ("2015-2016",)}
    narrow = sg.nchs.nhanes(LATE, "BMX", columns=["bmxbmi", "SEQN"]).data
    assert list(narrow) == ["SEQN", "SDMVSTRA", "SDMVPSU", "WTMEC2YR", "BMXBMI", "cycle", "weight"]
    assert list(sg.nchs.nhanes(LATE, {LATE[1]: "BMX_J"}).data.attrs["absent"]) == [
        "BMXBMI",
        "BMXHIP",
    ]


def test_a_column_in_two_files_is_one_only_if_they_agree(folder):
    xpt(folder, "AA_J", SEQN=[1001, 1002], SAME=[1, 2], OTHER=[1, 2], SDMVPSU=[2, 2])
    xpt(folder, "BB_J", SEQN=[1002, 1003], SAME=[2, 3], OTHER=[5, 6])
    design = sg.nchs.nhanes("2017-2018", ["AA", "BB"])
    assert design.data.attrs["renamed"]["OTHER"] == ("OTHER_AA", "OTHER_BB")
    assert "OTHER_BB" in sg.nchs.nhanes("2017-2018", ["AA", "BB"], columns="OTHER").data
    assert_array_equal(design.data["SAME"], [1, 2, 3, np.nan])
    assert_array_equal(design.data["OTHER_BB"], [np.nan, 5, 6, np.nan])
    assert_array_equal(design.data["SDMVPSU"], [1, 1, 2, 2])
    assert "OTHER" not in design.data


def test_one_weight_may_be_rounded_differently_in_two_files(folder):
    xpt(folder, "GLU_J", SEQN=[1001, 1003], WTSAF2YR=[13080.94, 65607.89])
    xpt(folder, "TRIGLY_J", SEQN=[1001, 1002, 1003], WTSAF2YR=[13081, 50, 65607.8])
    design = sg.nchs.nhanes(LATE[1], ["GLU", "TRIGLY"], weights="fasting")
    assert_allclose(design.weights, [13080.94, 50, 65607.89, 0])
    xpt(folder, "TRIGLY_J", SEQN=[1001, 1003], WTSAF2YR=[13090, 65607.8])
    with pytest.raises(sg.SvygapError, match="only .*'WTSAF2YR_GLU', 'WTSAF2YR_TRIGLY'"):
        sg.nchs.nhanes(LATE[1], ["GLU", "TRIGLY"], weights="fasting")


@pytest.mark.parametrize(
    ("two", "four"), [("WTSSCAF2", "WTSSCAF4"), ("WTSSE2Y", "WTSSE4Y"), ("WTSA2YR", "WTSA4YR")]
)
def test_either_form_of_a_weight_finds_the_one_that_the_cycles_need(folder, two, four):
    xpt(folder, "SS_A", SEQN=[101, 103], **{two: [80, 100], four: [30, 50]})
    xpt(folder, "SS_B", SEQN=[201, 203], **{two: [70, 110], four: [40, 60]})
    for name in (two, four):
        assert sg.nchs.nhanes(EARLY, "SS", weights=name).weights.sum() == 180
        assert sg.nchs.nhanes(EARLY, "SS", weights=name, pool=False).weights.sum() == 360
        assert sg.nchs.nhanes(EARLY[0], "SS", weights=name).weights.sum() == 180


@pytest.mark.parametrize(
    ("name", "label", "population"),
    [
        ("WTSS4Y", "", 180),
        ("WTSSX", "Four-year weight", 180),
        ("WTSSIL6", "IL-6 2 year weight", 90),
    ],
)
def test_the_years_of_a_later_weight_come_from_its_name_or_label(folder, name, label, population):
    xpt(folder, "SS_I", {name: label}, SEQN=[901, 903], **{name: [30, 50]})
    xpt(folder, "SS_J", {name: label}, SEQN=[1001, 1003], **{name: [40, 60]})
    assert sg.nchs.nhanes(LATE, "SS", weights=name).weights.sum() == population


def test_one_file_with_a_six_year_weight_serves_three_cycles(folder, server):
    xpt(folder, "SSANA_A", SEQN=[101, 201, 203, 301], WTANA6YR=[60, 20, 30, 70], SSTOT=[1, 2, 3, 4])
    design = sg.nchs.nhanes([*EARLY, "2003-2004"], "SSANA", weights="WTANA6YR")
    assert design.weights[design.weights > 0].tolist() == [60, 20, 30, 70]
    assert design.data["SSTOT"].dropna().tolist() == [1, 2, 3, 4]
    assert design.data.attrs["absent"].keys() == set()
    first = sg.nchs.nhanes(EARLY[0], "SSANA", weights="WTANA6YR")
    assert first.weights.sum() == 3 * 60
    assert "3 rows of other cycles" in repr(first)
    assert "for 6 years together" in repr(first)
    assert server.requests == []


def test_a_cycles_own_file_comes_before_an_earlier_one(folder):
    xpt(folder, "SS_I", SEQN=[901, 1001], SSX=[1, 2])
    xpt(folder, "SS_J", SEQN=[1001, 1002], SSX=[3, 4])
    assert sg.nchs.nhanes(LATE, "SS").data["SSX"].dropna().tolist() == [1, 3, 4]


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
        (LATE, {"pool": "no"}, "True or False"),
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
