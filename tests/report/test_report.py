"""The HTML report, and the files beside it."""

import hashlib
import json
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import svygap as sg
from svygap.report import folder, write_report
from svygap.report.export import as_csv
from svygap.results import account, references
from tests.cli.support import SURVEY, survey_design
from tests.report.support import Page, contents

HOSTILE = r"=1+<script>alert(1)</script> $\oops$ | *_x_* & 50% [a](b) {#~^}"


@pytest.fixture(scope="module")
def gap():
    design = survey_design().assign(g=lambda d: d.origin.where(d.code == 3, HOSTILE))
    domain = design.bootstrap(20, seed=42).subset("age > 20")
    return sg.decompose_mean("bmi ~ age + I(age**2)", domain, group="g", reference="White")


@pytest.fixture(scope="module")
def report(gap, tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    return write_report({f"../{HOSTILE}": gap}, out, title=HOSTILE, inputs=SURVEY)


def test_the_page_says_all_that_a_paper_needs(report, gap):
    text = Page(report).text
    wanted = [
        "The population of interest (age over 20)",
        "2 were excluded (bmi missing)",
        *account.finding(gap),
        "does not by itself mean discrimination",
        "Rows used and left out",
        "Overlap between the groups",
        "(Graubard et al. 2005)",
        references.RUST_RAO_1996.entry,
        f"svygap{sg.__version__}",
        "Seed42",
        hashlib.sha256(SURVEY.read_bytes()).hexdigest(),
    ]
    places = [text.index(words) for words in wanted]
    assert places == sorted(places)
    assert "Binder" not in text


def test_the_page_is_self_contained_and_accessible(report):
    page = Page(report)
    assert page.all("html") == [{"lang": "en"}]
    assert not page.all("script") + page.all("link")
    ids = {attributes.get("id") for _, attributes in page.tags}
    assert all(link["href"].removeprefix("#") in ids for link in page.all("a"))
    flow, *charts = page.all("img")
    assert len(charts) == 2 and "were analysed" in flow["alt"]
    for image in charts:
        assert image["src"].startswith("data:image/png;base64,")
        assert "Horizontal axis" in image["alt"]
        assert HOSTILE in image["alt"]
    assert len(page.all("caption")) == len(page.all("table"))
    assert {header["scope"] for header in page.all("th")} == {"col", "row"}
    levels = [int(tag[1]) for tag, _ in page.tags if tag in ("h1", "h2", "h3", "h4")]
    assert levels.count(1) == 1
    assert pd.Series(levels).diff().max() == 1


def test_the_files_beside_the_page(report, gap):
    files = contents(report.parent)
    record = json.loads(files.pop("results.json"))
    assert sorted(record["files"]) == sorted(files)
    stem = "01-1-script-alert-1-script-oops-x-50-a-b"
    table = pd.read_csv(report.parent / "tables" / f"{stem}.csv", dtype=str)
    assert list(map(float, table.std_error)) == list(gap.tidy().std_error)
    assert table.group[0] == f"'{HOSTILE}"
    assert record["results"][0]["estimates"][0]["group"] == HOSTILE
    assert files[f"figures/{stem}.png"].startswith(b"\x89PNG")
    drawing = ElementTree.fromstring(files[f"figures/{stem}.svg"])
    assert not any("script" in element.tag for element in drawing.iter())


def test_labels_stay_text_in_markdown_and_latex(gap):
    assert (
        r"| =1+\<script\>alert(1)\</script\> \$\\oops\$ \| \*\_x\_\* \& 50% \[a\](b) \{\#\~\^\} "
        "| percent explained |"
    ) in gap.to_markdown()
    assert (
        r"=1+\textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{} "
        r"\$\textbackslash{}oops\$ \textbar{} {*}\_x\_{*} \& 50\% {[}a{]}(b) "
        r"\{\#\textasciitilde{}\textasciicircum{}\}\strut} & percent explained & "
    ) in gap.to_latex().replace(r"\allowbreak{}", "")


def test_a_long_latex_table_breaks_across_pages():
    table = pd.DataFrame({"g": [f"a\n-{i // 10}" for i in range(410)], "y": [-1, -2] * 205})
    latex = sg.mean("y", table, by="g").to_latex()
    assert r"\begin{longtable}{llrrrrr}" in latex
    assert "a -0 & mean & $-$1.50 & " in latex


def test_csv_cells():
    labels = ["=A1", " @x", "+1", "-1", "-x", 'a "b", c', None]
    table = pd.DataFrame({"=g": labels, "x": [0.1 + 0.2, -1, 1e-300, float("inf"), None, 1, 2]})
    assert as_csv(table).splitlines() == [
        '"\'=g","x"',
        '"\'=A1",0.30000000000000004',
        '"\' @x",-1.0',
        '"\'+1",1e-300',
        '"-1",inf',
        '"\'-x",',
        '"a ""b"", c",1.0',
        ",2.0",
    ]


def test_json_tells_an_unbounded_interval_from_a_missing_one(tmp_path):
    design = survey_design().assign(odd="age % 2")
    result = sg.decompose_mean("bmi ~ age", design, group="odd", reference=0)
    write_report(result, tmp_path)
    record = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    percent = record["results"][0]["estimates"][-1]
    assert (percent["conf_low"], percent["conf_high"]) == ("-Infinity", "Infinity")
    assert plt.get_fignums() == []


def test_terms_in_one_variable_are_one_contribution(gap):
    (row,) = account.supplements(gap)["contributions"]().values.itertuples()
    assert row.covariate == "age + I(age ** 2)"
    assert row.estimate == pytest.approx(gap.tidy().set_index("term").estimate["explained"])
    assert "that of age and age squared:" in account.finding(gap.by_covariate())[0]


def test_the_diagnostics_of_a_survival_decomposition():
    data = sg.datasets.load("nhefs")
    result = sg.decompose_survival(
        "Surv(months, died) ~ age", data, group="sex", reference="female", times=60
    )
    tables = {name: compute().values for name, compute in account.supplements(result).items()}
    pd.testing.assert_frame_equal(tables["coefficients"], result.model.tidy())
    tests = tables["tests of proportional hazards"]
    pd.testing.assert_frame_equal(tests, result.model.proportional_hazards())


def test_every_reference_is_cited():
    source = "".join(path.read_text("utf-8") for path in Path(sg.__file__).parent.rglob("*.py"))
    names = [name for name in vars(references) if name.isupper()]
    assert names and [name for name in names if source.count(name) < 2] == []


@pytest.mark.parametrize("results", [[], pd.DataFrame({"estimate": [1]}), {"a": None}, 3])
def test_only_results_are_reported(results, tmp_path):
    with pytest.raises(sg.SvygapError, match="takes a result"):
        write_report(results, tmp_path)


EARLIER = {
    "report.html": b"old",
    "tables/01-gone.csv": b"old",
    "results.json": b'{"versions": {"svygap": "0.1.0"}, '
    b'"files": ["report.html", "tables/01-gone.csv", "../outside.txt", "mine.txt"]}',
}
LATER = {"tables/01-new.csv": b"new", "report.html": b"new", "results.json": b"{}"}


def test_a_new_report_replaces_the_last_and_nothing_else(tmp_path):
    (tmp_path / "outside.txt").write_text("kept")
    folder.replace_files(tmp_path / "out", EARLIER | {"mine.txt": b"kept"})
    folder.replace_files(tmp_path / "out", LATER)
    assert contents(tmp_path / "out") == LATER | {"mine.txt": b"kept"}
    assert (tmp_path / "outside.txt").exists()
    with pytest.raises(sg.SvygapError, match="is an input"):
        folder.replace_files(tmp_path / "out", LATER, [tmp_path / "out" / "report.html"])


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), PermissionError(13, "Permission denied")])
@pytest.mark.parametrize("step", range(9))
def test_a_failure_at_any_step_leaves_the_last_report_whole(tmp_path, monkeypatch, step, fault):
    folder.replace_files(tmp_path, EARLIER)
    steps = iter(range(100))

    def failing(function):
        def call(*arguments):
            function(*arguments)
            if next(steps) == step:
                raise fault

        return call

    for name in ("_write", "_move"):
        monkeypatch.setattr(folder, name, failing(getattr(folder, name)))
    with pytest.raises((KeyboardInterrupt, sg.SvygapError)):
        folder.replace_files(tmp_path, LATER)
    assert contents(tmp_path) == EARLIER
