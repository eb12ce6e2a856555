"""No reader of a table, a figure, a finding or the report meets a name from the code."""

import re

import pytest
from matplotlib import pyplot
from matplotlib.text import Text

from svygap.results import account
from tests.contract.case import all_cases
from tests.support import design_of

CODE = re.compile(r"\[T\.|\b(?:I|C|Surv|bs|lag)\(|\*\*|[<>=!\w]=|\w\(\)| ~ |\b[a-z]+_[a-z_]+\b")
ENGLISH = {"group", "age", "level", "weight", "event", "time", "count", "subject", "year", "wave"}
ENGLISH |= {"entry", "modifier", "potential"}
"""Columns whose names our own sentences use as words. Titles and cells must still lack them."""
DRAWN = {}


def found(names, texts):
    pattern = re.compile(rf"{CODE.pattern}|(?<![\w-])(?:{'|'.join(names)})(?![\w-])")
    return {
        text[max(each.start() - 40, 0) : each.end() + 30]
        for text in texts
        for each in pattern.finditer(text)
    }


def texts_of(table):
    shown = table.rounded()
    cells = (cell for row in shown.rows for cell in row[: shown.keys])
    return [shown.caption, *shown.spans, *shown.header, *cells]


def apart_from_numbers(chart):
    """All from which a chart's text is made."""
    rest = {name: value for name, value in vars(chart).items() if name not in ("data", "wording")}
    labels = chart.wording.rows(chart.data.select_dtypes(exclude="float"))
    return repr(rest), labels.to_csv(), tuple(map(chart.wording.of, labels))


def drawn(plot):
    """Drawing is slow, and many cases differ only in their numbers."""
    key = apart_from_numbers(plot.chart()) if plot.chart else plot
    if key not in DRAWN:
        figure = plot.draw().figure
        pyplot.close(figure)
        DRAWN[key] = [text.get_text() for text in figure.findobj(Text)]
    return [plot.caption, *DRAWN[key]]


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize("case", all_cases(), ids=lambda case: case.name)
def test_a_reader_sees_no_raw_name(case):
    data = case.data(0)
    labels = {name: name.upper().replace("_", " ") + "X" for name in data}
    result = case.run(design_of(data).label(**labels))
    table, supplements = result.table(), [each() for each in account.supplements(result).values()]
    document = account.document(result)
    tables = [*document.tables, *(each.table for each in supplements)]
    plots = [*account.plots(result), *(each.plot for each in supplements if each.plot)]
    prose = [
        *(text for each in (*tables, result.flow()) for text in texts_of(each)),
        *(text for plot in plots for text in drawn(plot)),
        *(text for _, text in account.facts(document)),
        *(each.guide.text for each in supplements),
        *account.for_reader(result, (*document.notes, *document.remarks)),
        *account.finding(result),
        account.methods(result).text,
        *table.footnotes,
    ]
    assert not found(set(data) - {"weight", "modifier"}, texts_of(table)) | found(
        set(data) - ENGLISH, prose
    )
    assert any(label in " ".join(prose) for label in labels.values())
    assert not any(label in result.tidy().to_csv() for label in labels.values())
