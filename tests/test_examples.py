"""The examples in the manual and in docstrings run, and give what they show."""

import doctest
import importlib
import pkgutil
import re

import pytest

import svygap
from tests import manual

MODULES = [module.name for module in pkgutil.walk_packages(svygap.__path__, "svygap.")]
pytestmark = pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")


@pytest.mark.parametrize("page", manual.pages(needing_data=False), ids=lambda page: page.name)
def test_manual_page(page):
    manual.check(page)


def test_links_in_the_manual_lead_somewhere():
    for page in manual.pages(False) + manual.pages(True):
        text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_docstrings():
    modules = (importlib.import_module(name) for name in MODULES if "__main__" not in name)
    outcomes = [doctest.testmod(module) for module in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > 10
