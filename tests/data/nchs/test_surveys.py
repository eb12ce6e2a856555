"""What the methods paragraph says of NCHS's surveys and weights."""

import pytest

import svygap as sg
from tests.data.nchs.made_files import EXAM, adults, survey

pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")


@pytest.mark.parametrize(
    ("cycles", "options", "name", "weights"),
    [
        (
            {"1999-2000": "A", "2001-2002": "B", "2003-2004": "C"},
            {},
            "NHANES 1999–2004",
            "the four-year weight (WTMEC4YR) multiplied by 4/6 in 1999–2000 and 2001–2002, and the "
            "two-year weight (WTMEC2YR) multiplied by 2/6 in 2003–2004.",
        ),
        (
            {"2003-2004": "C", "2017-2020": "P"},
            {},
            "NHANES 2003–2004 and 2017–2020",
            "(WTMECPRP) multiplied by 3.2/5.2 in 2017–March 2020.",
        ),
        (
            {"2001-2002": "B", "2003-2004": "C"},
            {"pool": False, "weights": "interview"},
            "NHANES 2001–2004",
            "interview weights: the two-year weight (WTINT2YR). The cycles were not pooled",
        ),
    ],
)
def test_nhanes(folder, cycles, options, name, weights):
    for letter in cycles.values():
        survey(folder, letter)
    design = sg.nchs.nhanes(list(cycles), folder=folder, **options)
    assert weights in repr(sg.mean("INDFMPIR", design).methods()) and name in repr(design)
    flow = design.flow().to_frame()
    assert flow["step"][0] == name
    assert flow["excluded"].sum() == (0 if options else len(cycles) * (EXAM == 0).sum())


def test_nhis(folder):
    for year in (2021, 2022):
        adults(folder, year)
    text = repr(sg.mean("AGEP_A", sg.nchs.nhis([2021, 2022], folder=folder)).methods())
    assert "2021 and 2022 National Health Interview Survey" in text
    assert "sample adult weight (WTFA_A), divided by 2" in text


def test_an_analysis_file_knows_the_survey_too(folder):
    from svygap.cli.app import execute

    survey(folder, "C")
    (folder / "a.toml").write_text(
        'version = 1\n[data]\nnhanes = "2003-2004"\nfolder = "."\n'
        '[design]\nsubset = {"Adults" = "RIDAGEYR >= 20"}\n'
        '[[analysis]]\nkind = "mean"\nvariable = "INDFMPIR"\nsubset = {"Poor" = "INDFMPIR < 4"}\n'
    )
    assert execute(["run", str(folder / "a.toml"), "--out", str(folder / "out")]) == 0
    flow = sg.read(folder / "out/tables/00-flow-1.csv")
    assert flow["step"].tolist() == ["NHANES 2003–2004", "Examined", "Adults", "Poor"]
