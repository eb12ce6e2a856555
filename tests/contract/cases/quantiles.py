from functools import partial

import svygap as sg
from tests.contract.case import Case

LEVELS = {"quantiles": [0.25, 0.6]}
gap = partial(sg.decompose_quantile, "y ~ x + level", group="group", reference="a", **LEVELS)

CASES = [
    Case(name, run, smooth=False)
    for name, run in {
        "quantile": partial(sg.quantile, "y", by=["group", "sex"], **LEVELS),
        "quantreg": partial(sg.quantreg, "y ~ x + level", **LEVELS),
        "decompose_quantile-process": partial(gap, grid=20),
        "decompose_quantile-model": partial(gap, grid=20, group_quantiles="model"),
        "decompose_quantile-plugin": partial(gap, method="plugin"),
    }.items()
]
