from functools import partial

import svygap as sg
from tests.contract.case import Case

STANDARD = sg.Standard.us2000("age")

CASES = [
    Case("mean", partial(sg.mean, "y", by=["group", "sex"])),
    Case("mean-standardised", partial(sg.mean, "y", by="sex", standardize=STANDARD)),
    Case("total", partial(sg.total, "y", by="group"), scale_free=False),
    Case("total-factor", partial(sg.total, "level", by="group"), scale_free=False),
    Case("total-population", partial(sg.total, "1", by="group"), scale_free=False),
    Case("ratio", partial(sg.ratio, "y", "positive", by="group")),
    Case("proportion", partial(sg.proportion, "level", by="sex", standardize=STANDARD)),
]
