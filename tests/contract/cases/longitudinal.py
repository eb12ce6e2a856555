from functools import partial

from tests.contract.case import Case
from tests.growth import decompose, growth_data


def coefficients(design, **options):
    return decompose(design, **options).coefficients()


def in_waves(seed=0):
    data = growth_data(seed, mothers=80, visits=3, groups="ab")
    return data.assign(week=data["week"].gt(29).map({False: 26, True: 33}))


def changing(seed=0, continuous=False):
    data = growth_data(seed, mothers=80, visits=3, groups="ab", continuous=continuous)
    return data.assign(modifier=data["modifier"].shift(fill_value=0))


def case(name, run, data, **options):
    run = partial(run, **{"times": [26, 33], "bandwidth": 3, "time_constant": "height"} | options)
    return Case(f"longitudinal-{name}", run, data, unit="mother")


DISCRETE = partial(growth_data, mothers=80, visits=3)
CONTINUOUS = partial(DISCRETE, groups="ab", continuous=True)
SMOOTH = {"modifier": "modifier", "modifier_kind": "continuous", "modifier_bandwidth": 0.4}

CASES = [
    case("levels", decompose, DISCRETE, modifier="modifier"),
    case("published", decompose, DISCRETE, modifier="modifier", smoother="constant"),
    case("waves", decompose, in_waves, modifier="modifier", bandwidth=None),
    case("time-in-formula", decompose, DISCRETE, formula="grams ~ week + height + gain"),
    case("continuous", decompose, CONTINUOUS, **SMOOTH),
    case("changing", decompose, changing, modifier="modifier"),
    case("changing-coefficients", coefficients, partial(changing, continuous=True), **SMOOTH),
    case("coefficients", coefficients, partial(DISCRETE, groups="ab"), modifier="modifier"),
    case("averaged-coefficients", coefficients, partial(DISCRETE, groups="ab"), **SMOOTH),
]
