"""The pages of the manual whose examples read the public survey files."""

import pytest

from tests import manual
from validation.support import data_file


@pytest.mark.parametrize("page", manual.pages(needing_data=True), ids=lambda page: page.name)
def test_manual_page(page):
    data_file("nhanes")
    manual.check(page)
