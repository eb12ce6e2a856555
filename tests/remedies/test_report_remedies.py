"""Each remedy in a message of the report or of `pool`, carried out."""

import os
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from svygap.report import folder as folders
from tests.report.conftest import no_drawing  # noqa: F401
from tests.report.support import contents, reported, stored
from tests.support import assert_same, row

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.fixture
def mean(design):
    return sg.mean("y", design)


@pytest.fixture
def imputations(design):
    noise = np.random.default_rng(3).normal(size=(4, len(design.data)))
    return [design.assign(x=design.data.x + 0.5 * draw) for draw in noise]


def assert_reports_the_mean(results, folder, data, **options):
    sg.write_report(results, folder, **options)
    (estimate,) = stored(folder)[0]["estimates"]
    assert_allclose(estimate["estimate"], np.average(data.y, weights=data.weight))


def test_give_the_results_themselves(mean, data, tmp_path):
    with pytest.raises(sg.SvygapError, match="Give the results themselves"):
        sg.write_report([mean.tidy()], tmp_path)
    for results in (mean, [mean], {"Mean": mean}):
        assert_reports_the_mean(results, tmp_path, data)


def test_name_a_folder(mean, data, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(sg.SvygapError, match="Name a folder"):
        sg.write_report(mean, tmp_path / "file")
    assert_reports_the_mean(mean, tmp_path / "new" / "folder", data)


def test_name_a_folder_that_may_be_written(mean, data, tmp_path, monkeypatch):
    (locked := tmp_path / "locked").mkdir()
    monkeypatch.setattr(os, "access", lambda path, mode: path != locked)
    with pytest.raises(sg.SvygapError, match=r"denied\. Name another folder"):
        sg.write_report(mean, locked)
    assert_reports_the_mean(mean, tmp_path / "other", data)


def test_name_a_folder_that_holds_no_input(mean, data, tmp_path):
    page = sg.write_report(mean, tmp_path / "first")
    with pytest.raises(sg.SvygapError, match=r"input or a folder\. Name another"):
        sg.write_report(mean, page.parent, inputs=page)
    assert_reports_the_mean(mean, tmp_path / "other", data, inputs=page)


def test_move_your_files_away_or_name_another_folder(mean, data, tmp_path):
    (out := tmp_path / "out").mkdir()
    for name in ("report.html", "results.json"):
        (out / name).write_text("mine")
    with pytest.raises(sg.SvygapError, match="Move that away, or name another folder") as error:
        sg.write_report(mean, out)
    assert_reports_the_mean(mean, tmp_path / "other", data)
    for name in re.findall(r"'([\w.]+)'", str(error.value)):
        (out / name).rename(tmp_path / name)
    assert_reports_the_mean(mean, out, data)


def test_close_the_file_that_is_open(mean, design, data, tmp_path, monkeypatch):
    sg.write_report(sg.mean("x", design), tmp_path)
    earlier, move = contents(tmp_path), folders._move

    def move_unless_open(source, target):
        if source == tmp_path / "report.html":
            raise PermissionError(13, "The file is in use")
        move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(folders, "_move", move_unless_open)
        with pytest.raises(sg.SvygapError, match="Close any of its files"):
            sg.write_report(mean, tmp_path)
    assert contents(tmp_path) == earlier
    assert_reports_the_mean(mean, tmp_path, data)


def test_the_csv_file_has_the_rows_that_the_page_lacks(design, tmp_path, monkeypatch):
    monkeypatch.setattr("svygap.report.blocks.MOST_ROWS", 2)
    assert "the CSV file has them all" in reported(sg.mean("y", design, by="group"), tmp_path)[0]
    assert len(contents(tmp_path)["tables/01-mean-of-y.csv"].splitlines()) == 1 + 3


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda results: results[0], "a list of at least two results"),
        (lambda results: [sg.pool(results[:2]), sg.pool(results[2:])], "all imputations at once"),
    ],
)
def test_pool_a_list_of_all_the_imputations(imputations, mistake, remedy):
    results = [sg.mean("x", design) for design in imputations]
    with pytest.raises(sg.SvygapError, match=remedy):
        sg.pool(mistake(results))
    assert_rubins_rules(results)


def test_make_the_same_call_on_each_imputation(imputations):
    with pytest.raises(sg.SvygapError, match=r"differs in design.*Make the same call"):
        sg.pool([sg.mean("x", imputations[0]), sg.mean("x", imputations[1].data)])
    assert_rubins_rules([sg.mean("x", design) for design in imputations])


def assert_rubins_rules(results):
    values, errors = np.array([r.tidy()[["estimate", "std_error"]].iloc[0] for r in results]).T
    variance = (errors**2).mean() + (1 + 1 / len(results)) * values.var(ddof=1)
    pooled = row(sg.pool(results), "mean")
    assert_allclose([pooled.estimate, pooled.std_error**2], [values.mean(), variance])


@pytest.mark.parametrize(
    ("term", "code"), [("bs(x, df=5)", r"bs\(.*?\)"), ("center(x)", r"I\(.*?\)")]
)
def test_state_the_knots_or_the_centre(imputations, term, code):
    (note,) = sg.pool(sg.glm(f"y ~ {term}", design) for design in imputations).notes
    remedy = re.search(code, note.partition("as in")[2])[0]
    fits = [sg.glm(f"y ~ {remedy}", design) for design in imputations]
    pooled, rows = sg.pool(fits), imputations[0].data
    assert pooled.notes == ()
    assert_allclose(pooled.predict(rows), np.mean([fit.predict(rows) for fit in fits], axis=0))
    assert_same(pooled, sg.pool(reversed(fits)))
