"""Remedies for files that cannot be opened, and for arguments that are not complete."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import design_of


def test_a_workbook_that_is_empty_or_damaged(tmp_path):
    path, table = tmp_path / "a.xlsx", pd.DataFrame({"a": [1, 2], "b": [3.5, 4.5]})
    pd.DataFrame().to_excel(path)
    with pytest.raises(sg.SvygapError, match="empty. Fetch or export it again"):
        sg.read(path)
    table.to_excel(path, index=False)
    assert_allclose(sg.read(path), table)
    path.write_bytes(path.read_bytes().replace(b"[Content_Types].xml", b"[Content_Types].bad"))
    with pytest.raises(sg.SvygapError, match="Save it again as .xlsx.* or as CSV"):
        sg.read(path)
    table.to_csv(tmp_path / "a.csv", index=False)
    assert_allclose(sg.read(tmp_path / "a.csv"), table)


@pytest.mark.parametrize(
    ("wrong", "message", "right"),
    [
        ("pd.cut(grade, 2)", "its breaks", "pd.cut(grade, [-1, 0, 2])"),
        ("cut(grade, 2)", "start of each band", "cut(grade, [0, 1])"),
        ("factor(grade, [0, 1, 2], 'ab')", "label for each", "factor(grade, [0, 1, 2], [0, 1, 1])"),
    ],
)
def test_bands_and_labels(data, wrong, message, right):
    with pytest.raises(sg.SvygapError, match=message):
        design_of(data).assign(band=wrong)
    totals = sg.total("y", design_of(data).assign(band=right), by="band").tidy().estimate
    assert_allclose(totals, (data.y * data.weight).groupby(data.grade > 0).sum())


def test_scores_for_labels(data):
    with pytest.raises(sg.SvygapError, match="write recode"):
        sg.glm("y ~ as.numeric(sex)", data)
    slope = sg.glm("y ~ recode(sex, {'female': 1, 'male': 2})", data).tidy().estimate[1]
    assert_allclose(slope, data.groupby("sex").y.mean().diff()["male"])
