"""A quick run of the coverage study."""

import pytest

from validation.coverage.analyses import ANALYSES
from validation.coverage.study import study
from validation.coverage.table import parts


@pytest.mark.parametrize("name", [name for name in ANALYSES if "-" not in name])
def test_intervals_cover_in_a_quick_run(name):
    # 100 samples fix a coverage to about 2 points, and a ratio of spreads to about 7%.
    cells = parts(study("friendly", name, 100, ("Taylor", "Fay"), workers=1)).groupby("variance")
    assert cells.coverage.mean().between(0.90, 0.99).all()
    assert cells.se_ratio.mean().between(0.85, 1.15).all()
