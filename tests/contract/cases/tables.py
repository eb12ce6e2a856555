from functools import partial

import svygap as sg
from tests.contract.case import Case

CASES = [
    Case("table_one", partial(sg.table_one, ["level", "binary", "x", "y: mean_sd"], by="group")),
    Case("table_one-median", partial(sg.table_one, ["y: median", "sex"], by="group"), smooth=False),
    *(
        Case(f"crosstab-{percent}", partial(sg.crosstab, "sex", "level", percent=percent))
        for percent in ("row", "column", "cell")
    ),
]
