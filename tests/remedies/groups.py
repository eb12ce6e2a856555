"""Two groups to decompose, seen once or in three waves."""

import numpy as np
import pandas as pd

from tests.remedies.support import least_squares, matrix
from tests.support import survey_data

ALL = survey_data().assign(
    t=lambda d: d.positive, male=lambda d: 1 * (d.sex == "male"), id=lambda d: d.index
)
D = ALL[ALL.group != "c"]
A, B = D[D.group == "a"], D[D.group == "b"]
GROUPS = {"data": D, "group": "group", "reference": "a"}
WAVES = pd.concat(
    [D.assign(wave=w, x=D.x + w * D.t, y=D.y + w * D.age / 50) for w in (1, 2, 3)],
    ignore_index=True,
)
SECOND = WAVES[WAVES.wave == 2]
OVER_TIME = GROUPS | {"data": WAVES, "time": "wave", "subject": "id"}


def expected(data, outcome, *terms):
    """The mean that the line of "a" predicts for "b"."""
    a, b = (data[data.group == label] for label in "ab")
    return np.average(matrix(b, terms) @ least_squares(a, outcome, *terms), weights=b.weight)
