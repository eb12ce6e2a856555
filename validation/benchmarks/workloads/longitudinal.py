"""The decomposition over time: speed against R, and growth with the number of rows."""

from functools import partial

import svygap as sg
from tests.growth import growth_data
from validation.benchmarks.harness import BLACK_WHITE, Python, R, Workload


def wages(smoother):
    design = sg.SurveyDesign(sg.datasets.load("wages"), psu="id").bootstrap(500, seed=1)
    return partial(
        sg.decompose_longitudinal,
        "log_wage ~ unemployment + highest_grade + ged",
        design,
        **BLACK_WHITE,
        time="experience",
        subject="id",
        times=[step / 10 for step in range(1, 101)],
        bandwidth=1.2,
        smoother=smoother,
    )


def growth(rows):
    data = growth_data(mothers=rows // 10, groups="ab", continuous=True)
    return partial(
        sg.decompose_longitudinal,
        "grams ~ height + gain",
        sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu"),
        group="group",
        reference="a",
        time="week",
        subject="mother",
        times=[20, 25, 30, 35, 38],
        modifier="modifier",
    )


WORKLOADS = [
    Workload(
        "longitudinal",
        "wages at 100 times by the constant smoother, 4 columns, 500 bootstrap replicates",
        (
            Python("svygap", partial(wages, "constant"), runs=9),
            R("R lm.wfit, 100 replicates times 5", "longitudinal.R"),
        ),
    ),
    Workload(
        "longitudinal-linear",
        "wages at 100 times by the linear smoother, 4 columns, 500 bootstrap replicates",
        (
            Python("svygap", partial(wages, "linear"), runs=9),
            R("R lm.wfit, 25 replicates times 20", "longitudinal_linear.R"),
        ),
    ),
    Workload(
        "longitudinal-growth",
        "simulated fetal weights at 5 times with a continuous modifier, Taylor variance",
        tuple(
            Python(f"{rows:,} rows", partial(growth, rows), runs=3)
            for rows in (10_000, 40_000, 160_000)
        ),
    ),
]
