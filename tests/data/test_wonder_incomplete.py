"""Partial periods and hidden rows, from the export to the rates."""

import io

import pandas as pd
import pytest

import svygap as sg
from tests.wonder_support import THROUGH, export, steady

HIDING = ("Show Zero Values: False", "Show Suppressed: False")
NEEDED = ["Year Code", "Deaths", "Population"]


def fit(table, time="Year Code"):
    return sg.fit_rates(
        table, count="Deaths", population="Population", time=time, draws=200, seed=1
    )


@pytest.fixture
def table(tmp_path):
    return sg.nchs.read_wonder(export(tmp_path / "a.txt", steady(), *HIDING, THROUGH))


HABITS = {
    "query": lambda t: t.query("State == 'A'"),
    "columns": lambda t: t.loc[t["State"] == "A", NEEDED].dropna().reset_index(drop=True),
    "floats": lambda t: t[NEEDED].head(4).astype(float),
    "sum": lambda t: t.groupby("Year Code", as_index=False)[NEEDED[1:]].sum(),
    "concat": lambda t: pd.concat([pd.DataFrame([[2021, 10_000, 10**6]], columns=NEEDED), t[:4]]),
    "merge": lambda t: t.merge(pd.DataFrame({"State": ["A"], "region": [1]})),
    "csv": lambda t: pd.read_csv(io.StringIO(t[:4].to_csv())),
    "parquet": lambda t: pd.read_parquet(io.BytesIO(t[NEEDED][:4].to_parquet())),
    "categories": lambda t: t[:4].astype({"Year": "category", "Year Code": "category"}),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_partial_year_is_known_after_ordinary_steps(table, habit):
    table = HABITS[habit](table)
    with pytest.warns(sg.SvygapWarning, match=r"counts for 2025(\.0)? are partial"):
        rates = fit(table)
    assert "are partial" in " ".join(rates.percent_change().notes)
    (note,) = fit(table[table["Year Code"].astype(int) < 2025]).notes
    assert "2024" in note and "provisional" in note
    assert fit(table[table["Year Code"].astype(int) < 2024]).notes == ()


def test_the_letter_case_of_the_header_does_not_matter(tmp_path, table):
    header, rest = (tmp_path / "a.txt").read_text().split("\n", 1)
    (tmp_path / "a.txt").write_text(f"{header.upper()}\n{rest}")
    assert sg.nchs.read_wonder(tmp_path / "a.txt").attrs == table.attrs


def test_the_labels_serve_as_time(table):
    with pytest.warns(sg.SvygapWarning, match="are partial"):
        labelled = fit(table.iloc[[0, 2, 3]], "Year")
    assert "unequally spaced" in str(labelled)


def test_a_partial_year_holds_whole_months():
    months = ["Jan., 2025 (provisional)", "Feb., 2025 (provisional and partial)"]
    table = pd.DataFrame({"Year": "2025 (provisional and partial)", "Month": months, "t": [1, 2]})
    with pytest.warns(sg.SvygapWarning, match="counts for 2 are partial"):
        fit(table.assign(Deaths=50, Population=1000), "t")


@pytest.mark.parametrize(
    ("years", "is_partial"),
    [
        ([], True),
        (["Year/Month: 2024; 2025"], True),
        (["Year/Month: 2023; 2024 (provisional)"], False),
    ],
)
def test_a_partial_year_that_no_row_names(tmp_path, recwarn, years, is_partial):
    footer = [*years, "Group By: State", THROUGH]
    sg.nchs.read_wonder(export(tmp_path / "a.txt", [("A", 15, 900)], *footer, keys=["State"]))
    assert ["end on June 30, 2025" in str(w.message) for w in recwarn] == [True] * is_partial


@pytest.mark.parametrize(
    ("footer", "total", "message"),
    [
        (["1. The full results are too long to be", "displayed."], None, "in a long result"),
        (["1. Rows with suppressed Deaths are", "hidden."], None, "its suppressed rows"),
        (["1. Totals are not available due to suppression constraints."], None, "its suppressed"),
        (["1. Rows with zero Deaths are hidden."], None, "its zero rows"),
        ([], (27, 2500), "its suppressed rows"),
        ([], (20, 2500), "its zero rows"),
    ],
)
def test_hidden_rows(tmp_path, footer, total, message):
    path = export(tmp_path / "a.txt", [("A", 2022, 20, 2000)], *HIDING, *footer, total=total)
    with pytest.warns(sg.SvygapWarning, match=message):
        table = sg.nchs.read_wonder(path)
    assert "left out rows" in fit(table[NEEDED]).notes[0]


def test_nothing_is_hidden_if_the_rows_add_up(tmp_path):
    path = export(tmp_path / "a.txt", [("A", 2022, 20, 2000)], *HIDING, total=(20, 2000))
    assert fit(sg.nchs.read_wonder(path)).notes == ()
