"""Runs the examples of the manual. `python -m tests.manual [PAGE...]` refreshes their output.

A page's Python blocks share one namespace. A `text` block straight after one holds what it prints,
and an image straight after that shows the figure it draws. A page that starts with
`<!-- needs data -->` reads the files in SVYGAP_DATA, so validation/ runs it in place of tests/.
A `signatures` block holds the public interface, so that no change to it goes unseen.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path

from tests import public_surface

ROOT = Path(__file__).parent.parent
_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<figure>[^)]*)\))?",
    re.DOTALL,
)
_SIGNATURES = re.compile(r"(?<=```signatures\n).*?(?=```)", re.DOTALL)


def pages(needing_data):
    every = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    return [page for page in every if _read(page).startswith("<!-- needs data") == needing_data]


def _read(page):
    return page.read_text(encoding="utf-8")


def refreshed(page, save_figures=False):
    """The text of the page with the output that its examples give now."""
    import matplotlib.pyplot as plt

    namespace = {}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], page.name, "exec"), namespace)
        if example["figure"]:
            assert plt.get_fignums(), f"{page.name}: no figure for {example['figure']}"
            if save_figures:
                plt.savefig(page.parent / example["figure"], dpi=110, metadata={"Software": None})
        plt.close("all")
        if example["output"] is None:
            return example[0]
        start, stop = (at - example.start() for at in example.span("output"))
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return example[0][:start] + lines + example[0][stop:]

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = _EXAMPLE.sub(run, _read(page))
    return _SIGNATURES.sub(lambda _: public_surface.listing(), text)


def check(page):
    assert refreshed(page) == _read(page), "run python -m tests.manual and review the change"


if __name__ == "__main__":
    os.environ["SVYGAP_OFFLINE"] = "1"
    for path in [Path(name).resolve() for name in sys.argv[1:]] or pages(False) + pages(True):
        path.write_text(refreshed(path, save_figures=True), encoding="utf-8")
