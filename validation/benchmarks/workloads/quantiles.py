"""Quantiles by county, and the quantile process: beside R, as it grows, and its compilation."""

import os
import tempfile
from functools import partial

import numpy as np
import pandas as pd

import svygap as sg
from validation.benchmarks.harness import BLACK_WHITE, NHANES, TERMS, Python, R, Workload, adults
from validation.benchmarks.simulated import BRFSS_ROWS, brfss
from validation.benchmarks.workloads.means import large


def process():
    design = adults().bootstrap(200, seed=1)
    return partial(sg.decompose_quantile, f"bmi ~ {TERMS}", design, **BLACK_WHITE)


def simulated(rows, replicates):
    formula, design = large(rows, replicates).args
    noise = np.random.default_rng(1).gamma(4, size=rows)
    design = design.assign(y=lambda data: data["x0"] + data["x1"] + noise)
    return partial(sg.decompose_quantile, formula, design, **BLACK_WHITE)


def large_process(rows, replicates):
    design = brfss(rows).bootstrap(replicates, seed=1) if replicates else brfss(rows)
    formula = "bmi ~ age + poverty + female + insured + smokes"
    sg.decompose_quantile(formula, brfss(50_000), **BLACK_WHITE)  # Loads the solver.
    return partial(sg.decompose_quantile, formula, design, **BLACK_WHITE)


def by_county(outcome):
    design = brfss()
    return lambda: sg.quantile(outcome, design, quantiles=[0.25, 0.5, 0.75], by="county").tidy()


def first_use(cached):
    """A tiny regression, so that the time is that of importing numba and of getting the solver."""
    cache = tempfile.TemporaryDirectory()
    data = pd.DataFrame({"y": np.arange(50.0)})
    sg.glm("y ~ 1", data)

    def run():
        if not cached:
            os.environ["NUMBA_CACHE_DIR"] = cache.name
        sg.quantreg("y ~ 1", data)

    return run


WORKLOADS = [
    Workload(
        "quantile",
        "decomposition of BMI by 100 quantile regressions, 12 columns, 200 bootstrap replicates",
        (
            Python("svygap", process, runs=3),
            R("R rq.fit.pfnb, scaled from 20 of 200", "quantiles.R", ("survey", "quantreg")),
        ),
        (NHANES,),
    ),
    Workload(
        "quantile-growth",
        "decomposition of a file of BRFSS's shape by 100 quantile regressions, 6 columns",
        tuple(
            Python(
                f"{rows:,} rows, {f'{replicates} replicates' if replicates else 'Taylor'}",
                partial(large_process, rows, replicates),
                runs=3 if rows == BRFSS_ROWS else 1,
                warm_up=False,
            )
            for replicates in (0, 4)
            for rows in (BRFSS_ROWS, 10 * BRFSS_ROWS)
        ),
    ),
    Workload(
        "quantile-replicates",
        "decomposition of 20,000 simulated rows by 100 quantile regressions, 12 columns",
        (
            Python("16 replicates", partial(simulated, 20_000, 16), runs=3),
            Python("160 replicates", partial(simulated, 20_000, 160), runs=1),
        ),
    ),
    Workload(
        "quantile-counties",
        "quartiles of BMI in 3,000 counties, 440,000 rows, Taylor",
        (
            Python("continuous", partial(by_county, "bmi"), runs=3),
            Python("rounded to one decimal", partial(by_county, "round(bmi, 1)"), runs=3),
        ),
    ),
    Workload(
        "quantile-compilation",
        "the first quantile regression of a process; run it after the solver has been used once",
        (
            Python("compiling the solver", partial(first_use, False), runs=1, warm_up=False),
            Python("loading it from the cache", partial(first_use, True), runs=1, warm_up=False),
        ),
    ),
]
