"""Every statistic can be reported, with a methods paragraph of its own."""

import json

import pytest
from matplotlib.figure import Figure

import svygap as sg
from svygap.results import account
from tests.contract.case import all_cases
from tests.report.support import Page, save_a_dot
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
