"""No reader of a table, a figure, a finding or the report meets a name from the code."""

import re

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import svygap as sg
from svygap.results import account
from tests.contract.case import all_cases
from tests.report.support import Page
from tests.support import design_of

CODE = re.compile(r"\[T\.|\b(?:I|C|Surv|bs|lag)\(|\*\*|[<>=!]=| ~ |\b[a-z]+_[a-z_]+\b(?![(=])")
"""An argument or a method, as in `by_covariate()`, is advice to the analyst and may stay."""
ENGLISH = {"group", "age", "level", "weight", "event", "time", "count", "subject", "year", "wave"}
"""Columns whose names our own sentences use as words. Titles and cells must still lack them."""


def found(names, texts):
    pattern = re.compile(rf"{CODE.pattern}|(?<![\w-])(?:{'|'.join(names)})(?![\w-])")
    return {
        text[max(each.start() - 40, 0) : each.end() + 30]
        for text in texts
        for each in pattern.finditer(text)
    }


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize("case", all_cases(), ids=lambda case: case.name)
def test_a_reader_sees_no_raw_name(case, tmp_path, monkeypatch):
    drawn = []

    def save(figure, file, **_):
        drawn.extend(text.get_text() for text in figure.findobj(Text))
        file.write(b"drawn")

    monkeypatch.setattr(Figure, "savefig", save)
    data = case.data(0)
    labels = {name: name.upper().replace("_", " ") + "X" for name in data}
    result = case.run(design_of(data).label(**labels))
    page, table = Page(sg.write_report(result, tmp_path)).text, result.table().rounded()
    # The design's own columns are given by name, for whoever repeats the analysis.
    names = set(data) - {"weight", "stratum", "psu"}
    cells = [cell for row in table.rows for cell in row[: table.keys]]
    assert not found(names, [table.caption.replace("age-", ""), *cells, *table.header])
    prose = [page, *drawn, *table.footnotes, *account.finding(result)]
    assert not found(names - ENGLISH, prose)
    assert any(label in page for label in labels.values())
    assert not any(label in result.tidy().to_csv() for label in labels.values())
