"""The line that shows what is running. Nothing here is timed: its delays are zero or endless."""

import io
import sys
import threading
import warnings

import numpy as np
import pytest

import svygap as sg
from svygap import progress
from svygap.errors import warn


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        count = super().write(text)
        self.written.set()
        return count

    def screen(self):
        """The lines that are left to see, once carriage returns have had their effect."""
        lines = []
        for line in self.getvalue().split("\n"):
            shown = ""
            for piece in line.split("\r"):
                shown = piece + shown[len(piece) :]
            lines.append(shown.rstrip())
        return lines


@pytest.fixture
def watch(monkeypatch):
    """pytest replaces standard error after the fixtures, so a test must call this itself."""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    monkeypatch.setenv("COLUMNS", "80")

    def start(stream=None):
        monkeypatch.setattr(sys, "stderr", stream or Terminal())
        return sys.stderr

    return start


def test_a_taylor_fit_shows_its_name_and_its_psus_and_leaves_nothing(watch, design, monkeypatch):
    monkeypatch.setattr("svygap.design.taylor.strata._BLOCK_ENTRIES", 1)
    terminal = watch()
    sg.glm("y ~ x", design)
    assert "\rglm [" in terminal.getvalue()
    assert "\rglm: variance over PSUs [" in terminal.getvalue()
    assert terminal.screen() == [""]


def test_replicates_and_deferred_parts_are_shown(watch, design):
    gap = sg.decompose_mean("y ~ x", design.bootstrap(100), group="group", reference="a")
    terminal = watch()
    gap.by_covariate()
    assert "\rcontributions: replicates [" in terminal.getvalue()
    assert terminal.screen() == [""]


def test_the_share_that_is_done_is_drawn_while_the_work_is_silent(watch):
    terminal = watch()
    with progress.step("mean"):
        for item in progress.tracked(range(4), 4, "replicates"):
            while item == 3 and "75%" not in terminal.getvalue():
                terminal.written.clear()
                assert terminal.written.wait(60)
    assert "\rmean: replicates [###############-----] 75% 0:" in terminal.getvalue()


def test_quick_work_and_logs_get_nothing_but_notebooks_do(watch, design, monkeypatch):
    log = watch(io.StringIO())
    sg.mean("y", design)
    notebook = watch(type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})())
    sg.mean("y", design)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e6)
    terminal = watch()
    sg.mean("y", design)
    assert log.getvalue() == terminal.getvalue() == ""
    assert "mean [" in notebook.getvalue()


@pytest.mark.parametrize("stop", [KeyboardInterrupt, sg.SvygapError])
def test_it_vanishes_however_the_work_ends(watch, design, stop):
    def function(data, weights):
        if not np.array_equal(weights, data.weight):
            raise stop
        return 1.0

    terminal = watch()
    with pytest.raises(stop):
        design.jackknife().estimate(function)
    assert "estimate: replicates" in terminal.getvalue()
    assert terminal.screen() == [""]
    sg.mean("y", design)
    assert "\rmean [" in terminal.getvalue()


def test_a_warning_gets_a_clean_line(watch):
    terminal = watch()
    with warnings.catch_warnings(), progress.step("a long description"):
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: print(message, file=terminal)
        warn("code", "Mind.")
    assert terminal.screen() == ["Mind.", ""]


def test_a_second_thread_draws_no_second_line(watch, design):
    terminal = watch()
    with progress.step("first"):
        other = threading.Thread(target=sg.mean, args=("y", design))
        other.start()
        other.join()
    assert "mean" not in terminal.getvalue()
    assert terminal.screen() == [""]


def test_a_narrow_or_closed_terminal_does_no_harm(watch, design, monkeypatch):
    terminal = watch()
    monkeypatch.setenv("COLUMNS", "12")
    with progress.step("a long description"):
        assert max(map(len, terminal.getvalue().split("\r"))) == 11
        terminal.close()
        assert len(sg.mean("y", design).tidy()) == 1
