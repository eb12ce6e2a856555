from functools import partial

import svygap as sg
from tests.contract.case import Case
from tests.survival_support import GROUPS, follow_up_data

NESTED = {"crude": "binary ~ x", "adjusted": "binary ~ x + level"}
COX = {"crude": "Surv(months, died) ~ x", "adjusted": "Surv(months, died) ~ x + level"}


def gaps(design):
    return sg.decompose_mean(NESTED, design, family="binomial", by="sex", compare="b", **GROUPS)


CASES = [
    Case("repeated-gaps", gaps),
    Case("repeated-contributions", lambda design: gaps(design).by_covariate()),
    Case("repeated-contrast", lambda design: gaps(design).contrast("female", "male")),
    Case("repeated-glm", partial(sg.glm, NESTED, family="binomial")),
    Case("repeated-cox", partial(sg.cox, COX), follow_up_data),
]
