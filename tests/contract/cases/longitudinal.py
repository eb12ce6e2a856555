from functools import partial

from tests.contract.case import Case
from tests.growth import decompose, growth_data


def coefficients(design, **options):
    return decompose(design, **options).coefficients()


def case(name, run, data, **options):
    run = partial(run, times=[26, 33], bandwidth=3, time_constant="height", **options)
    return Case(f"longitudinal-{name}", run, data, unit="mother")


DISCRETE = partial(growth_data, mothers=80, visits=3)
CONTINUOUS = partial(DISCRETE, groups="ab", continuous=True)
SMOOTH = {"modifier": "modifier", "modifier_kind": "continuous", "modifier_bandwidth": 0.4}

CASES = [
    case("levels", decompose, DISCRETE, modifier="modifier"),
    case("continuous", decompose, CONTINUOUS, **SMOOTH),
    case("coefficients", coefficients, partial(DISCRETE, groups="ab"), modifier="modifier"),
    case("averaged-coefficients", coefficients, partial(DISCRETE, groups="ab"), **SMOOTH),
]
