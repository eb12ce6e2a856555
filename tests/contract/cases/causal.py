from functools import partial

import svygap as sg
from tests.causal_data import followed, mediated, over_waves, panel
from tests.contract.case import Case

decompose = partial(sg.decompose_causal, group="group", reference="a")

CASES = [
    Case(
        "causal-normal-and-ordinal",
        partial(
            decompose,
            "event ~ group + y + grade",
            mediators=["y ~ group + x", sg.Model("grade ~ group + y", "ordinal")],
            family="binomial",
            compare="b",
        ),
        mediated,
    ),
    Case(
        "causal-person-years",
        partial(
            decompose,
            "died ~ group + binary + attained_age",
            mediators=sg.Model("binary ~ sex", "resample"),
            family="poisson",
            subject="subject",
            summary="life_expectancy",
            age="attained_age",
            breaks=[20, 50],
            exposure="exposure",
        ),
        followed,
        unit="subject",
    ),
    Case("causal-waves", partial(over_waves, binary=True), partial(panel, binary=True), unit="id"),
]
