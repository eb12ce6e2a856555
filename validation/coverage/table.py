"""The stored results of the study, as the tables in the manual."""

import pandas as pd

from validation.coverage.settings import FRIENDLY, HARD, SETTINGS
from validation.coverage.study import RESULTS

TESTS = ["joint test", "naive test"]
PERCENT = "percent_explained"


def parts(cells):
    """The estimates that have an ordinary interval."""
    return cells[~cells.term.isin([*TESTS, PERCENT])]


def runs(settings):
    """The stored cells of each population, analysis and variance method, in the study's order."""
    results = pd.read_csv(RESULTS)
    for setting in settings:
        for name in SETTINGS[setting].analyses:
            own = results[(results.population == setting) & (results.analysis == name)]
            for variance, cells in own.groupby("variance", sort=False):
                yield setting, name, variance, cells


def tables():
    """For the friendly population, and for the hard ones."""
    friendly = (
        {"Analysis": name, "Variance": variance, "df": SETTINGS[setting].population.strata}
        | _figures(cells)
        | {test.capitalize(): _percent(1 - cells.coverage[cells.term == test]) for test in TESTS}
        for setting, name, variance, cells in runs(FRIENDLY)
    )
    hard = (
        {"Population": setting, "Analysis": name}
        | _figures(cells)
        | {"Of the cause": _percent(parts(cells).warned_of_cause)}
        for setting, name, _, cells in runs(HARD)
    )
    return _markdown(list(friendly)), _markdown(list(hard))


def _figures(cells):
    own = parts(cells)
    return {
        "Bias": f"{own.bias.abs().max():.2f}",
        "SE ratio": f"{own.se_ratio.mean():.2f}",
        "Coverage": _percent(own.coverage),
        "Range": f"{100 * own.coverage.min():.1f}–{100 * own.coverage.max():.1f}",
        "Percent": _percent(cells.coverage[cells.term == PERCENT]),
        "Warned": _percent(own.warned),
    }


def _percent(shares):
    return f"{100 * shares.mean():.1f}" if shares.notna().any() else ""


def _markdown(rows):
    header = list(rows[0]) if rows else []
    rule = ["---" if at < 2 else "--:" for at in range(len(header))]
    lines = [header, rule, *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
