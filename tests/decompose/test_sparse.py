"""Data too thin for the intervals to hold are warned of, and more of the same data are not."""

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from tests.support import design_of, row, survey_data

GROUPS = {"group": "group", "reference": "a"}
GAPS = {
    "mean": lambda d: sg.decompose_mean("y ~ x + flag", d, **GROUPS),
    "proportion": lambda d: sg.decompose_mean("event ~ x", d, family="binomial", **GROUPS),
    "linear": lambda d: sg.decompose_mean("1 - event ~ x", d, **GROUPS),
    "survival": lambda d: sg.decompose_survival("Surv(age, event) ~ x", d, times=75, **GROUPS),
    "causal": lambda d: sg.decompose_causal(
        "event ~ group + x", d, mediators="x ~ group", family="binomial", **GROUPS
    ),
}


def thin(trouble, strata):
    data = survey_data(strata=strata).assign(event=lambda d: d.binary, flag=lambda d: d.index % 2)
    if trouble == "events":
        data["event"] = 1 * (data.index % 20 == 0)
    elif trouble == "level":
        data["flag"] = np.where(data.group == "a", data.index % 20 == 0, data.flag)
    else:
        data["weight"] = np.where(data.index % 8 == 0, 100.0, 1.0)
    return data


@pytest.mark.parametrize(
    ("trouble", "name", "message"),
    [
        *(("events", name, "'a' has only .. rows with") for name in GAPS if name != "mean"),
        ("level", "mean", "'flag' is 1 for ..% of '.', but in only .. rows"),
        *(("weights", name, "weights of '.' are so unequal") for name in GAPS),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(positivity|too many ties)")
def test_a_warning_that_more_years_remove(trouble, name, message):
    with pytest.warns(sg.SvygapWarning, match=f"{message}.*[Pp]ool more years"):
        GAPS[name](design_of(thin(trouble, 12)))
    more = thin(trouble, 100)
    gap = GAPS[name](design_of(more))
    if name == "mean":
        means = more.groupby("group").apply(lambda d: np.average(d.y, weights=d.weight))
        assert row(gap, "total", group="b").estimate == pytest.approx(means["b"] - means["a"])


def test_a_level_that_is_rare_in_every_group_matters_little():
    data = survey_data().assign(flag=lambda d: d.index % 20 == 0)
    assert GAPS["mean"](design_of(data)).notes == ()


def test_merging_the_rare_level():
    data = thin("level", 12)
    data["flag"] = pd.Series(np.where(data.flag, "rare", data.sex))
    with pytest.warns(sg.SvygapWarning, match="'flag' is 'rare'.*Merge that level"):
        GAPS["mean"](design_of(data))
    merged = design_of(data).assign(flag="where(flag == 'rare', 'male', flag)")
    assert GAPS["mean"](merged).notes == ()


def test_a_time_before_most_events():
    design = design_of(survey_data())
    early = design.data.query("group == 'a' and age <= 25").binary.sum()
    with pytest.warns(sg.SvygapWarning, match=f"only {early} rows with the event by time 25"):
        sg.decompose_survival("Surv(age, binary) ~ x", design, times=[25, 60], **GROUPS)
    later = sg.decompose_survival("Surv(age, binary) ~ x", design, times=60, **GROUPS)
    assert "few_events" not in [note.code for note in later.notes]
