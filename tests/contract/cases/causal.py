from functools import partial

import svygap as sg
from tests.causal_data import followed, mediated, over_waves, panel, with_dropout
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
    Case(
        "causal-spreads",
        partial(
            decompose,
            "score ~ group + y + I(y**2) + x",
            mediators=sg.Model("y ~ group + x", link="log"),
            compare="b",
        ),
        mediated,
    ),
    Case(
        "causal-survivors",
        partial(
            decompose,
            "died ~ group + y + attained_age",
            mediators="y ~ group + age",
            family="binomial",
            subject="subject",
            summary="risk_ratio",
            age="attained_age",
            breaks=[20, 50],
            compare="b",
        ),
        followed,
        unit="subject",
    ),
    Case(
        "causal-dropout",
        partial(over_waves, formula="y ~ group + m + I(m**2) + stress", mediators="m ~ group"),
        lambda seed: with_dropout(panel(seed, waves=2), seed),
    ),
    Case(
        "causal-missed-visits",
        partial(over_waves, binary=True),
        lambda seed: with_dropout(panel(seed, binary=True), seed),
    ),
    Case("causal-waves", partial(over_waves, binary=True), partial(panel, binary=True), unit="id"),
]
