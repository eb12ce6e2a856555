import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.design.taylor import method as taylor

LEVELS = [0.25, 0.5, 0.75]
COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "df"]


def counties(rows, count):
    """Each county is in some of the strata, and the last stratum has one PSU."""
    rng = np.random.default_rng(0)
    county = rng.integers(count, size=rows)
    stratum = (county + rng.integers(5, size=rows)) % 9
    return pd.DataFrame(
        {
            "county": county,
            "stratum": stratum,
            "psu": rng.integers(8, size=rows) * (stratum < 8),
            "weight": rng.uniform(1, 4, rows),
            "bmi": 20 + rng.gamma(4, 2, rows) + county / count,
        }
    )


@pytest.mark.parametrize("outcome", ["bmi", "round(bmi)"])
@pytest.mark.parametrize("variance", ["center", "average", "certainty", "rows", "bootstrap"])
@pytest.mark.filterwarnings("ignore:The outcome .* move in jumps")
def test_each_county_is_as_it_would_be_alone(outcome, variance, monkeypatch):
    data, columns = counties(2400, 6), {"weights": "weight", "strata": "stratum"}
    if variance == "rows":
        design = sg.SurveyDesign(data, **columns)
    elif variance == "bootstrap":
        design = sg.SurveyDesign(data, **columns).bootstrap(30, seed=1)
    else:
        design = sg.SurveyDesign(data, **columns, psu="psu", lonely_psu=variance)
    alone = [
        sg.quantile(outcome, design.subset(f"county == {c}"), quantiles=LEVELS) for c in range(6)
    ]
    monkeypatch.setattr(taylor, "SMALL", 0)
    monkeypatch.setattr(taylor, "FULL", 1)
    together = sg.quantile(outcome, design, quantiles=LEVELS, by="county")
    assert ("rounded" in [note.code for note in together.about.notes]) == (outcome != "bmi")
    expected = pd.concat([result.tidy()[COLUMNS] for result in alone])
    assert np.isfinite(expected.to_numpy()).all()
    np.testing.assert_allclose(together.tidy()[COLUMNS], expected, rtol=1e-9)


def test_warnings_about_hundreds_of_counties_stay_short():
    design = sg.SurveyDesign(counties(3000, 400), weights="weight", strata="stratum")
    with pytest.warns(sg.SvygapWarning) as caught:
        result = sg.quantile("bmi > 24", design, quantiles=LEVELS, by="county")
    assert {"thin_tail", "ties", "no_df"} <= {note.code for note in result.about.notes}
    assert len(caught) <= 4 and max(len(str(warning.message)) for warning in caught) < 600
