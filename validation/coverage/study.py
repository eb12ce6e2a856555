"""Repeated sampling: how each analysis's estimates, intervals and tests behave."""

import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import svygap as sg
from validation.coverage.analyses import ANALYSES, VARIANCES
from validation.coverage.population import design_of, population, sample

RESULTS = Path(__file__).parent / "results"
DEGREES_OF_FREEDOM = (15, 50)
CELL = ["df", "variance", "group", "point", "term"]


def study(name, samples, degrees=DEGREES_OF_FREEDOM, variances=None, workers=-1):
    """One row for each design, variance method and true value, and for each test."""
    variances = variances or ANALYSES[name].variances
    runs = [range(samples)[start : start + 50] for start in range(0, samples, 50)]
    tasks = (joblib.delayed(_trials)(name, df, variances, run) for df in degrees for run in runs)
    trials = pd.concat(joblib.Parallel(n_jobs=workers)(tasks))
    trials["variance_estimate"] = trials.std_error**2
    cells = trials.groupby(CELL, sort=False).agg(
        samples=("covers", "size"),
        truth=("truth", "first"),
        mean=("estimate", "mean"),
        spread=("estimate", "std"),
        variance_estimate=("variance_estimate", "mean"),
        coverage=("covers", "mean"),
    )
    cells["bias"] = (cells.pop("mean") - cells.truth) / cells.spread
    cells["se_ratio"] = np.sqrt(cells.pop("variance_estimate")) / cells.spread
    return cells.reset_index()


def _trials(name, df, variances, seeds):
    analysis, rows = ANALYSES[name], []
    truth = analysis.true_values(population(df)).to_dict()
    with warnings.catch_warnings(), joblib.parallel_config(n_jobs=1):
        warnings.simplefilter("ignore", sg.SvygapWarning)
        for seed in seeds:
            rng = np.random.default_rng([df, seed])
            design = design_of(analysis.rows(sample(df, rng), rng))
            for variance in variances:
                result = analysis.run(VARIANCES[variance](design, seed))
                rows += [(df, variance, *row) for row in _outcomes(analysis, result, truth)]
                if analysis.has_naive_test and variance == "Taylor":
                    naive = result.naive_test()
                    p_value = naive.p_value[naive.group == "C"].iloc[0]
                    rows.append((df, variance, *_test_outcome("naive test", p_value)))
    return pd.DataFrame(rows, columns=[*CELL, "truth", "estimate", "std_error", "covers"])


def _outcomes(analysis, result, truth):
    unexplained = []
    for row in result.tidy().to_dict("records"):
        point = row.get(analysis.key, 0)
        cell = row["group"], -1 if pd.isna(point) else point, row["term"]
        if cell in truth:
            covers = row["conf_low"] <= truth[cell] <= row["conf_high"]
            yield *cell, truth[cell], row["estimate"], row["std_error"], covers
            if row["term"] == "unexplained":
                unexplained.append(truth[cell])
    yield _test_outcome("joint test", result.test(null=unexplained).p_value)


def _test_outcome(test, p_value):
    """A test "covers" when it does not reject its true hypothesis at 5%."""
    return "all", -1, test, np.nan, np.nan, np.nan, p_value > 0.05
