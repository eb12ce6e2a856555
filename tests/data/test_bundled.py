import pytest

import svygap as sg


@pytest.mark.parametrize(
    ("name", "rows"), [("nhanes", 8591), ("nhanes2", 10337), ("nhefs", 1629), ("wages", 6402)]
)
def test_each_example_loads_whole_and_is_credited(name, rows):
    data = sg.datasets.load(name)
    assert len(data) == rows
    assert data.select_dtypes("category").notna().all(axis=None)
    assert data.attrs["source"] in sg.datasets.describe(name)


def test_an_unknown_example():
    with pytest.raises(sg.SvygapError, match="Did you mean 'wages'"):
        sg.datasets.load("wage")
