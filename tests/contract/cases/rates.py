from functools import partial

import svygap as sg
from tests.contract.case import Case
from tests.support import survey_data

SHARES = {"high": 2, "low": 5, "mid": 3}


def with_periods(seed):
    data = survey_data(seed)
    return data.assign(year=2000 + (data["age"] >= 50), common=data["y"] > 2.2)


def rates(design, **keys):
    return sg.survey_rates("common", design, group="group", **keys)


def standardised(design):
    return rates(design, age="level", time="year").standardize(SHARES)


case = partial(Case, data=with_periods)
CASES = [
    case("survey_rates", standardised),
    case("group_diff", lambda design: standardised(design).group_diff("a"), scale_free=False),
    case("theil", lambda design: rates(design, area="sex").theil()),
    case("indices", lambda design: rates(design).indices(["c", "b", "a"])),
    case("percent_change", lambda design: rates(design, time="year").percent_change()),
]
