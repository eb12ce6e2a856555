"""Trends in rates: speed against JAGS at an equal effective size, and growth with the series."""

from functools import partial

import numpy as np
import pandas as pd

import svygap as sg
from svygap.inference.estimate import label_grid
from validation.benchmarks.harness import Python, R, Workload, data_path

MSA = "rates/msa.csv"
fit = partial(sg.fit_rates, count="Count", population="Population", time="Year", seed=1)


def texas():
    table = pd.read_csv(data_path(MSA))
    table = table.groupby(["Race", "Year"], as_index=False)[["Count", "Population"]].sum()
    run = partial(fit, table, group="Race")
    assert run().diagnostics()["effective_draws"].min() > 3990
    return run


def simulated(series):
    table = label_grid(Area=range(series), Year=range(20)).assign(Population=1e5)
    table["Count"] = np.random.default_rng(0).poisson(30 - table["Year"] / 2)
    return partial(fit, table, area="Area")


WORKLOADS = [
    Workload(
        "rates",
        "Poisson trends of 3 groups over 19 years, 4,000 effective draws of every rate",
        (
            Python("svygap", texas, runs=15),
            R("JAGS, scaled to 4,000 effective draws", "rates.R", ("rjags",)),
        ),
        (MSA,),
    ),
    Workload(
        "rates-growth",
        "Poisson trends over 20 years, 4,000 draws",
        tuple(Python(f"{n} series", partial(simulated, n), runs=3) for n in (10, 40, 160)),
    ),
]
