"""A quick run of the coverage study, and the stored full run against the manual."""

import pandas as pd
import pytest

from validation.coverage.analyses import ANALYSES
from validation.coverage.study import RESULTS, study
from validation.coverage.table import PARTS, markdown
from validation.support import HERE


@pytest.mark.parametrize("name", [name for name in ANALYSES if "-" not in name])
def test_intervals_cover_in_a_quick_run(name):
    # 100 samples fix a coverage to about 2 points, and a ratio of spreads to about 7%.
    cells = study(name, 100, degrees=(15,), variances=("Taylor", "Fay"), workers=1)
    parts = cells[cells.term.isin(PARTS)].groupby("variance")
    assert parts.coverage.mean().between(0.90, 0.99).all()
    assert parts.se_ratio.mean().between(0.85, 1.15).all()


def test_the_manual_shows_the_stored_run():
    assert markdown() in (HERE.parent / "docs" / "coverage.md").read_text(encoding="utf-8")
    assert all(pd.read_csv(RESULTS / f"{name}.csv").samples.min() >= 1000 for name in ANALYSES)
