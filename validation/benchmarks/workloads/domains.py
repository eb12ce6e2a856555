"""Shares by state and by county in a file of BRFSS's shape, where each row is a PSU."""

from functools import partial

import svygap as sg
from validation.benchmarks.harness import Python, R, Workload
from validation.benchmarks.simulated import BRFSS_ROWS, brfss, brfss_table

KEYS = {"state": ["state"], "race": ["state", "race"], "county": ["county"]}


def shares(by, rows=BRFSS_ROWS):
    design = brfss(rows)
    return lambda: sg.proportion("obese", design, by=by).tidy()


def svy_shares(by):
    import polars as pl
    import svy

    data = pl.from_pandas(brfss_table()[["obese", "weight", "stratum", by]])
    sample = svy.Sample(data, svy.Design(stratum="stratum", wgt="weight"))
    return partial(sample.estimation.mean, "obese", by=by)


WORKLOADS = [
    Workload(
        "shares",
        "a share with its interval in 440,000 rows and 2,200 strata, Taylor variance",
        (
            Python("svygap, by state", partial(shares, "state"), runs=15),
            R("R survey with svyby, by state", "shares.R"),
            Python("svy, by state", partial(svy_shares, "state"), "svy", runs=1),
            Python("svygap, by state and race", partial(shares, ["state", "race"]), runs=15),
            Python("svygap, by 3,000 counties", partial(shares, "county"), runs=15),
        ),
    ),
    *(
        Workload(
            f"shares-{name}-growth",
            f"the same share by {' and '.join(by)}",
            (
                Python("440,000 rows", partial(shares, by), runs=15),
                Python("4,400,000 rows", partial(shares, by, 10 * BRFSS_ROWS), runs=3),
            ),
        )
        for name, by in KEYS.items()
    ),
]
