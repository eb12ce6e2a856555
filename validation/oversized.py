"""Requests past each limit, made under a cap on memory. Prints what came of each, as JSON lines.

python -m validation.oversized [WORDS]      runs the requests whose names hold the words
"""

import itertools
import json
import resource
import signal
import sys
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd

import svygap as sg

BYTES, SECONDS = 4_000_000_000, 15
GAP = {"group": "g", "reference": 0}
SURVIVAL = "Surv(t, died) ~ x"


@cache
def table(rows=200_000):
    """The column `of50` has 50 levels, and so on."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    counts = (30, 50, 200, 300, 500, 2_000, 3_000, 6_000, 30_000, 50_000)
    return pd.DataFrame(
        {f"of{count}": rng.permutation(row % count) for count in counts}
        | {name: rng.normal(size=rows) for name in ("x", "m", "y")}
        | {name: rng.integers(2, size=rows) for name in ("g", "died")}
        | {"id": row, "subject": row // 4, "t": rng.uniform(0, 10, rows)}
    )


def design(rows=200_000, **options):
    return sg.SurveyDesign(table(rows), **options)


def clustered(rows=200_000):
    return design(rows, psu="of50")


def points(count):
    return np.linspace(0.1, 0.9, count)


def counts(areas, years):
    cells = pd.MultiIndex.from_product([range(areas), range(years)], names=["area", "year"])
    return cells.to_frame(index=False).assign(deaths=20, people=10_000)


def rates(cells, **options):
    columns = {"count": "deaths", "population": "people", "time": "year", "area": "area"}
    return sg.fit_rates(cells, **columns | options)


def causal(data, **options):
    return sg.decompose_causal("y ~ g + m", data, mediators="m ~ g", **GAP | options)


def calibrated(base, by):
    return base.rake({name: base.data[name].value_counts() for name in (by, "g")})


def long_lives():
    wide = {f"v{index}": 0.0 for index in range(80)}
    return table().assign(t=100.0, **wide)


def curves(by, times):
    return sg.kaplan_meier("Surv(t, died)", clustered(20_000), by=by, times=points(times))


def product(count):
    return "*".join(f"I(x > {cut})" for cut in range(count))


# Each is given with the limit that must refuse it.
REQUESTS = {
    "bootstrap of a billion": ("REPLICATES", lambda: design().bootstrap(10**9)),
    "jackknife of every row": ("JACKKNIFE_PSUS", lambda: sg.mean("y", design().jackknife())),
    "jackknife of a function": ("JACKKNIFE_PSUS", lambda: design().jackknife().estimate(max)),
    "values of a function": (
        "UNCERTAINTY",
        lambda: clustered(2_000).bootstrap(20_000).estimate(lambda *_: np.arange(100_000)),
    ),
    "replicates by rows": ("REPLICATE_WEIGHTS", lambda: sg.mean("y", design().bootstrap(10**6))),
    "replicates by domains": (
        "UNCERTAINTY",
        lambda: sg.mean("y", clustered().bootstrap(20_000), by="of50000"),
    ),
    "posterior draws": ("DRAWS", lambda: rates(counts(1, 3), draws=10**9)),
    "draws by cells": ("UNCERTAINTY", lambda: rates(counts(3_000, 20), draws=100_000)),
    "simulated draws": ("DRAWS", lambda: causal(design(), draws=10**9)),
    "draws by rows": ("SIMULATED_ROWS", lambda: causal(design(), draws=100_000)),
    "waves": ("VISITS", lambda: causal(table(), subject="id", time="of3000")),
    "person-years": (
        "PERSON_YEARS",
        lambda: sg.person_years(long_lives(), duration="t", event="died", subject="id"),
    ),
    "grid": ("GRID", lambda: sg.decompose_quantile("y ~ x", design(), grid=10**9, **GAP)),
    "grid by rows": (
        "ROW_VALUES",
        lambda: sg.decompose_quantile("y ~ x", design(), grid=10_000, **GAP),
    ),
    "times": ("POINTS", lambda: sg.kaplan_meier("Surv(t, died)", design(), times=range(10**12))),
    "endless times": (
        "ESTIMATES",
        lambda: sg.decompose_survival(SURVIVAL, design(), times=itertools.count(), **GAP),
    ),
    "times by rows": (
        "ROW_VALUES",
        lambda: sg.decompose_survival(SURVIVAL, design(), times=points(10_000), **GAP),
    ),
    "times by domains": ("ESTIMATES", lambda: curves("of2000", 1_000)),
    "times of a panel": (
        "POINTS",
        lambda: sg.decompose_longitudinal(
            "y ~ x", table(), time="t", subject="id", times=points(10**6), **GAP
        ),
    ),
    "times of predictions": (
        "ROW_VALUES",
        lambda: sg.cox(SURVIVAL, design(2_000)).predict(table(), times=points(10**5)),
    ),
    "quantiles": ("POINTS", lambda: sg.quantile("y", design(), quantiles=points(10**6))),
    "quantiles by domains": (
        "ESTIMATES",
        lambda: sg.quantile("y", design(), by="of50000", quantiles=points(99)),
    ),
    "breaks": (
        "POINTS",
        lambda: causal(design(), summary="life_expectancy", age="t", breaks=range(10**9)),
    ),
    "groups": ("GROUPS", lambda: sg.decompose_mean("y ~ x", design(), group="id", reference=0)),
    "groups of which one is reported": ("GROUPS", lambda: causal(design(), group="id", compare=1)),
    "groups by times": (
        "ESTIMATES",
        lambda: sg.decompose_survival(
            SURVIVAL, design(), group="of2000", reference=0, times=points(1_000)
        ),
    ),
    "domains": ("DOMAINS", lambda: sg.mean("y", design(400_000), by="id")),
    "categories by domains": ("ESTIMATES", lambda: sg.proportion("of200", design(), by="of30000")),
    "totals": ("TOTALS", lambda: sg.proportion("of200", design(), by="id")),
    "cells of rates": (
        "ESTIMATES",
        lambda: sg.survey_rates("died", design(), group="of50000", time="t", age="of3000"),
    ),
    "factor of 50,000 levels": ("MODEL_COLUMNS", lambda: sg.glm("y ~ C(of50000)", design())),
    "factor of text": (
        "MODEL_COLUMNS",
        lambda: sg.cox(f"{SURVIVAL} + town", table().assign(town="t" + table().id.astype(str))),
    ),
    "interaction": ("MODEL_COLUMNS", lambda: sg.glm("y ~ C(of2000) * C(of3000)", design())),
    "multinomial": (
        "MODEL_COLUMNS",
        lambda: sg.glm("of30 ~ C(of300)", design(20_000), family="multinomial"),
    ),
    "columns by rows": ("ROW_VALUES", lambda: sg.glm("y ~ C(of3000)", design(400_000))),
    "spline": ("SPLINE_COLUMNS", lambda: sg.glm("y ~ bs(x, df=10**6)", design())),
    "natural spline": ("SPLINE_COLUMNS", lambda: sg.quantreg("y ~ ns(x, 10**9)", design())),
    "polynomial": ("DEGREE", lambda: sg.glm("y ~ poly(x, 10**6)", design())),
    "product of terms": ("FORMULA_PRODUCTS", lambda: sg.glm(f"y ~ {product(40)}", design())),
    "terms": ("MODEL_COLUMNS", lambda: sg.glm(f"y ~ {product(13)}", design())),
    "order": ("FORMULA_PRODUCTS", lambda: sg.glm("y ~ (x + m)**999999999", design())),
    "calibration": ("CALIBRATION_TOTALS", lambda: sg.mean("y", calibrated(design(), "of50000"))),
    "index": ("INDEX_CELLS", lambda: sg.survey_rates("died", design(), group="of6000").theil()),
    "cells of a table": (
        "TABLE_CELLS",
        lambda: sg.crosstab("of3000 % 90", "of3000 % 89", design()),
    ),
    "subgroups": ("SUBGROUPS", lambda: sg.decompose_mean("y ~ x", design(), by="of3000", **GAP)),
    "covariance": ("COVARIANCE", lambda: sg.mean("y", design(), by="of50000").vcov()),
    "joint test": ("JOINT", lambda: sg.mean("y", design(), by="of50000").test()),
    "bands": ("JOINT", lambda: curves(None, 6_000).tidy(interval="simultaneous")),
    "margins": (
        "MARGINS",
        lambda: sg.glm("y ~ x", design()).margins("x", at=np.linspace(-1, 1, 500), by="of50"),
    ),
    "series": ("SERIES", lambda: curves("of2000", 2).plot()),
    "panels": (
        "PANELS",
        lambda: sg.decompose_survival(
            SURVIVAL, clustered(20_000), group="of300", reference=0, times=[1, 2]
        ).plot(kind="gap"),
    ),
    "memory": (None, lambda: sg.mean("y", design(20_000), by="id").vcov()),
}


def outcome(request):
    start = time.perf_counter()
    signal.alarm(SECONDS)
    try:
        request()
        kind, message = None, ""
    except (Exception, KeyboardInterrupt) as error:
        kind = "SvygapError" if isinstance(error, sg.SvygapError) else type(error).__name__
        message = str(error)
    signal.alarm(0)
    return {"seconds": round(time.perf_counter() - start, 2), "error": kind, "message": message}


def main(requests, words=""):
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    warnings.simplefilter("ignore", sg.SvygapWarning)
    for name, (_, request) in requests.items():
        if words in name:
            print(json.dumps({"name": name, **outcome(request)}), flush=True)


if __name__ == "__main__":
    main(REQUESTS, " ".join(sys.argv[1:]))
