import pytest


@pytest.fixture
def no_drawing(monkeypatch):
    """Saving figures takes most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
