"""The LaTeX of every result compiles with booktabs and longtable alone, and fits the page."""

import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from tests.contract.case import all_cases
from tests.support import design_of

pytestmark = pytest.mark.skipif(
    shutil.which("pdflatex") is None, reason="pdflatex is not installed"
)

LABELS = [
    "Native Hawaiian or Other Pacific Islander alone, not Hispanic or Latino, born abroad",
    "WWWWMMMM" * 12,
    "a_column_name_that_goes_on_and_on_without_any_space_in_it",
    r"""[*] $\oops$ & 50% {#~^} <"é"> it's -- |""",
]


def awkward_results():
    """Long labels, many keys, many rows and large numbers."""
    random = np.random.default_rng(0)
    keys = {f"{name} of the person who answered": random.choice(LABELS, 2000) for name in "abc"}
    data = pd.DataFrame(keys | dict.fromkeys("defghi", LABELS[0]))
    data = data.assign(y=random.integers(0, 2, 2000), x=random.choice(LABELS, 2000))
    data["a_long_name_for_an_income_in_a_currency_of_little_worth"] = 1e15 * random.normal(
        size=2000
    )
    for count in (1, 2):
        yield sg.proportion("y", data, by=list(keys)[:count])
    yield sg.proportion("y", data, by=["x", *"defghi"])
    yield sg.total(data.columns[-1], data, by="x")
    yield sg.glm(f"y ~ x * {data.columns[-1]}", data, family="binomial")
    yield sg.proportion("diabetes", sg.datasets.load("nhanes2"), by=["race", "region"])


@pytest.fixture(scope="module")
def body():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SvygapWarning)
        results = [*awkward_results(), *(c.run(design_of(c.data(0))) for c in all_cases())]
        pages = [result.to_latex() + result.table(digits=6).to_latex() for result in results]
    return "\n\\clearpage\n".join(pages)


@pytest.mark.parametrize(
    ("size", "encoding"), [(10, ""), (11, ""), (12, ""), (10, r"\usepackage[T1]{fontenc}")]
)
def test_every_table_fits_the_page_of_article(body, size, encoding, tmp_path):
    preamble = rf"\documentclass[{size}pt]{{article}}\usepackage{{booktabs,longtable}}{encoding}"
    source = "\n".join([preamble, r"\begin{document}", body, r"\end{document}"])
    (tmp_path / "tables.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "tables.tex"]
    for _ in range(2):  # A longtable learns its widths in the first run.
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    log = (tmp_path / "tables.log").read_text(encoding="latin-1")
    assert re.findall(r"^(?:!|Overfull|LaTeX Warning: Float too large).*", log, re.MULTILINE) == []
    assert run.returncode == 0
