"""Every statistic can be reported, with a methods paragraph of its own."""

import json
import re

import docx
import numpy as np
import pytest
from matplotlib.figure import Figure

import svygap as sg
from svygap.results import account
from tests.contract.case import all_cases
from tests.report.support import Page, save_a_dot
from tests.results.test_office import texts
from tests.support import design_of


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize("case", all_cases(), ids=lambda case: case.name)
def test_a_report_has_the_methods_and_their_references(case, tmp_path, monkeypatch):
    # Figures are still built. Turning them into files is slow, and is the same for every result.
    monkeypatch.setattr(Figure, "savefig", save_a_dot)
    result = case.run(design_of(case.data(0)))
    text = Page(sg.write_report(result, tmp_path)).text
    methods = account.methods(result)
    assert result.about.specification and result.about.methods.text
    assert result.about.methods.text in methods.text
    assert all(sentence in text for sentence in methods.text.split(". "))
    assert methods.references
    for reference in methods.references:
        assert reference.citation in methods.text and reference.entry in text
    (stored,) = json.loads((tmp_path / "results.json").read_text("utf-8"))["results"]
    assert stored["finding"] and len(stored["estimates"]) == len(result.tidy())
    assert list(tmp_path.glob("figures/*.png")) or case.name.startswith("table_one")
    document = docx.Document(tmp_path / "report.docx")
    said = [p.text for p in document.paragraphs if p.style.name in ("Body Text", "List Bullet")]
    assert len(said) == len(set(said))
    assert_the_first_table_is_true(document, result)


def assert_the_first_table_is_true(document, result):
    """Read as a reader would, with the units that its footnotes give, it has `tidy()`'s numbers."""
    (header, *rows), tidy = texts(document.tables[0]), result.tidy()
    notes = [p.text for p in document.paragraphs if p.style.name == "Table Note"]
    if "Estimate" not in header or len(rows) != len(tidy) or notes[0].startswith("Rates are"):
        return
    named = " ".join(re.findall(r"In percent(?:age points)?: ([^.]*)", notes[0])).lower()
    for row, (_, own) in zip(rows, tidy.iterrows(), strict=True):
        cells = dict(zip(header, row, strict=True))
        is_named = cells.get("Term", "?").lower() in re.split(r", | and | (?=total)", named)
        factor = 100 if is_named or notes[0].startswith("Estimates are in percent") else 1
        shown = [cells["Estimate"], cells["Std. error"], *cells["95% interval"].split(" to ")]
        values = own[["estimate", "std_error", "conf_low", "conf_high"]]
        for text, value in zip(shown, values, strict=False):
            if re.fullmatch(r"−?[\d.,]+", text):
                number = float(text.replace("−", "-").replace(",", ""))
                half = 0.5001 * 10.0 ** -len(text.partition(".")[2])
                np.testing.assert_allclose(number, factor * value, rtol=0, atol=half)
