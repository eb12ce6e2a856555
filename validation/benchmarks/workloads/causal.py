"""The g-formula: speed against a loop in R, and memory as draws and replicates grow."""

from functools import partial

import pandas as pd

import svygap as sg
from validation.benchmarks.harness import Python, R, Workload, data_path

EXAMPLE = "other/cfdecomp_example.csv"


def decomposition(replicates, draws=None):
    design = sg.SurveyDesign(pd.read_csv(data_path(EXAMPLE))).bootstrap(replicates, seed=1)
    return partial(
        sg.decompose_causal,
        "out.gauss ~ SES + med.gauss + med.binom + age",
        design,
        group="SES",
        reference=1,
        mediators="med.gauss ~ SES + age",
        draws=draws,
        seed=1,
    )


WORKLOADS = [
    Workload(
        "causal",
        "causal decomposition of cfdecomp's example, 250 bootstrap replicates",
        (
            Python("svygap", partial(decomposition, 250), runs=9),
            Python("svygap, made to simulate 50 draws", partial(decomposition, 250, 50), runs=3),
            R("R loop, 50 draws (25 replicates × 10)", "causal.R", ("stats",)),
        ),
        (EXAMPLE,),
    ),
    Workload(
        "causal-growth",
        "the same decomposition by simulation",
        (
            Python("128 replicates, 25 draws", partial(decomposition, 128, 25), runs=1),
            Python("128 replicates, 250 draws", partial(decomposition, 128, 250), runs=1),
            Python("1,280 replicates, 25 draws", partial(decomposition, 1280, 25), runs=1),
        ),
        (EXAMPLE,),
    ),
]
