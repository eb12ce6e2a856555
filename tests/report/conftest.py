import pytest

from tests.report.support import save_a_dot


@pytest.fixture
def no_drawing(monkeypatch):
    """Saving figures takes most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_a_dot)
