"""The quantile process: speed against R's quantreg, growth with the rows, and compilation."""

import os
import tempfile
from functools import partial

import numpy as np
import pandas as pd

import svygap as sg
from validation.benchmarks.harness import BLACK_WHITE, NHANES, TERMS, Python, R, Workload, adults
from validation.benchmarks.workloads.means import large


def process():
    design = adults().bootstrap(200, seed=1)
    return partial(sg.decompose_quantile, f"bmi ~ {TERMS}", design, **BLACK_WHITE)


def simulated(rows, replicates=8):
    formula, design = large(rows, replicates).args
    noise = np.random.default_rng(1).gamma(4, size=rows)
    design = design.assign(y=lambda data: data["x0"] + data["x1"] + noise)
    return partial(sg.decompose_quantile, formula, design, **BLACK_WHITE)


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
        "decomposition of simulated rows by 100 quantile regressions, 12 columns",
        (
            Python("20,000 rows, 16 replicates", partial(simulated, 20_000, 16), runs=3),
            Python("200,000 rows, 16 replicates", partial(simulated, 200_000, 16), runs=1),
            Python("20,000 rows, 160 replicates", partial(simulated, 20_000, 160), runs=1),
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
