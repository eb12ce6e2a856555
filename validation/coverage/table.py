"""The stored results of the study, as the table in the manual."""

import pandas as pd

from validation.coverage.analyses import ANALYSES
from validation.coverage.study import RESULTS

PARTS = ["explained", "unexplained", "smr"]
HEADER = (
    "| Analysis | Variance | df | Bias | SE ratio | Explained | Unexplained | Percent | Lowest "
    "| Joint test | Naive test |\n|---|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|"
)


def markdown():
    lines = [HEADER]
    for name in (name for name in ANALYSES if (RESULTS / f"{name}.csv").exists()):
        results = pd.read_csv(RESULTS / f"{name}.csv")
        for (df, variance), cells in results.groupby(["df", "variance"], sort=False):
            lines.append("| " + " | ".join([name, variance, str(df), *_figures(cells)]) + " |")
    return "\n".join(lines)


def _figures(cells):
    parts = cells[cells.term.isin(PARTS)]
    percent = 100 * cells.groupby("term").coverage.mean()
    return [
        f"{parts.bias.abs().max():.2f}",
        f"{parts.se_ratio.mean():.2f}",
        *(f"{percent[term]:.1f}" for term in ("explained", "unexplained", "percent_explained")),
        f"{100 * parts.coverage.min():.1f}",
        *(f"{100 - percent[t]:.1f}" if t in percent else "" for t in ("joint test", "naive test")),
    ]
