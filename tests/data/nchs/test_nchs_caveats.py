"""What an analysis of NCHS's files warns of. In these tests any other warning is an error."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.design.caveats import Use
from svygap.formula.expression import Expression
from tests.data.nchs.made_files import EXAM, PERSON, adults, deaths, seqn, survey, xpt

LATE = ["2015-2016", "2017-2018"]
MIXED = ["2003-2004", "2017-2018"]

pytestmark = pytest.mark.filterwarnings("ignore:.*degrees? of freedom")


@pytest.fixture(autouse=True)
def _files(server, folder, monkeypatch):
    for letter in "ABCIJPL":
        survey(folder, letter)
    xpt(folder, "BMX_I", SEQN=seqn("I"), BMXBMI=20 + PERSON % 17, OLD=PERSON % 3)
    xpt(folder, "BMX_J", SEQN=seqn("J"), BMXBMI=21 + PERSON % 17, NEW=PERSON % 3)
    monkeypatch.setenv("SVYGAP_DATA", str(folder))


def warns(text):
    return pytest.warns(sg.SvygapWarning, match=text)


def estimates(result):
    return result.tidy()["estimate"].tolist()


@pytest.mark.parametrize(
    "analysis",
    [
        lambda d: sg.total("BMXBMI > 25", d, by="cycle"),
        lambda d: sg.total("BMXBMI > 25", d, by="SDDSRVYR"),
        lambda d: sg.total("BMXBMI > 25", d.assign(late="SDDSRVYR > 9"), by="late"),
        lambda d: sg.total("BMXBMI > 25", d.subset("cycle == '2017-2018'").jackknife()),
        lambda d: sg.total("BMXBMI > 25", d.subset(d.data["SEQN"] >= 10_000)),
        lambda d: sg.total("BMXBMI > 25", pickle.loads(pickle.dumps(d)), by="cycle"),
    ],
)
def test_a_total_of_one_cycle_under_pooled_weights(analysis):
    with warns("about 50% of the true one"):
        analysis(sg.nchs.nhanes(LATE, "BMX"))


def test_pooled_estimates_that_are_right_do_not_warn():
    design = sg.nchs.nhanes(LATE, "BMX")
    assert estimates(sg.total("BMXBMI > 0", design)) == pytest.approx([1.5 * EXAM.sum()])
    assert len(sg.mean("BMXBMI", design, by="cycle").notes) == 1
    # Only the second cycle has a BMI of 37, in too few people to tell that from chance.
    sg.total("BMXBMI > 0", design.assign(rare="BMXBMI == 37"), by="rare")


def test_unpooled_cycles_may_be_averaged_only_if_their_weights_would_be_the_same():
    pooled, apart = (sg.nchs.nhanes(LATE, "BMX", pool=pool) for pool in (True, False))
    assert estimates(sg.mean("BMXBMI", apart)) == pytest.approx(
        estimates(sg.mean("BMXBMI", pooled))
    )
    for cycles in (["1999-2000", "2001-2002"], ["2015-2016", "2017-2020"]):
        with warns("Load with pool=True"):
            sg.mean("RIDAGEYR", sg.nchs.nhanes(cycles, pool=False))


def test_table_ones_column_for_everybody_has_the_caveats_of_all_cycles_together():
    for cycles, expected in (LATE, 0), (["2015-2016", "2017-2020"], 1):
        design = sg.nchs.nhanes(cycles, pool=False).assign(period="cycle")
        for by in "cycle", "period", "SEQN > 0":
            with warnings.catch_warnings(action="ignore"):
                table = sg.table_one(["RIDAGEYR: mean", "SEQN: mean"], design.assign(g=by), by="g")
            found = [note for note in table.notes if note.code == "periods_apart"]
            assert [note.is_warning for note in found] == [True] * expected
            assert all(("'Overall'" in note) == (by != "SEQN > 0") for note in found)


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (lambda d: sg.mean("NEW", d), "In 2015-2016 there is no 'NEW', so .* 2017-2018 only"),
        (lambda d: sg.glm("BMXBMI ~ x", d.assign(x="NEW + 1")), "there is no 'NEW'"),
        (lambda d: sg.mean("BMXBMI", d.subset("NEW > 0")), "there is no 'NEW'"),
        (lambda d: sg.mean("x", d.assign(x=lambda t: t["NEW"])), "nobody has all the variables"),
        (lambda d: sg.mean("fillna(NEW, 0)", d), "as if they had only not answered"),
        (lambda d: sg.mean("NEW > 0 or BMXBMI > 25", d, by="cycle"), "only not answered"),
    ],
)
@pytest.mark.filterwarnings("ignore:There is no standard error")
def test_an_analysis_of_a_variable_that_a_cycle_lacks(analysis, message):
    with warns(message):
        analysis(sg.nchs.nhanes(LATE, "BMX"))


def test_a_variable_that_a_cycle_lacks_may_be_replaced_or_avoided():
    design = sg.nchs.nhanes(LATE, "BMX")
    right = pytest.approx([np.average(PERSON % 3, weights=EXAM)])
    assert estimates(sg.mean("where(isna(NEW), OLD, NEW)", design)) == right
    assert estimates(sg.mean("where(SDDSRVYR == 9, OLD, NEW)", design)) == right
    assert estimates(sg.mean("NEW", design.subset("cycle == '2017-2018'"))) == right


@pytest.mark.parametrize(
    ("cycles", "variable", "outcome"),
    [
        (MIXED, "RIDAGEYR >= 85", "warning"),
        (MIXED, "RIDAGEYR <= 80", "warning"),
        (MIXED, "cut(RIDAGEYR, [0, 65, 85, 120])", "warning"),
        (LATE, "RIDAGEYR > 80", "warning"),
        (LATE, "INDFMPIR > 5 and RIDAGEYR > 20", "warning"),
        (MIXED, "RIDAGEYR", "note"),
        (MIXED, "20 <= RIDAGEYR <= 85", "note"),
        (LATE, "log(1 + INDFMPIR)", "note"),
        (LATE, "where(RIDAGEYR <= 80, RIDAGEYR, nan)", "note"),
        (MIXED, "RIDAGEYR >= 80", None),
        (MIXED, "cut(RIDAGEYR, [0, 65, 120])", None),
        (MIXED[:1], "RIDAGEYR >= 85", None),
        (LATE, "INDFMPIR >= 5", None),
        (LATE, "where(RIDAGEYR < 60, 'young', 'old') == 'young'", None),
    ],
)
def test_top_codes(recwarn, cycles, variable, outcome):
    estimator = sg.proportion if variable.startswith("cut") else sg.mean
    notes = estimator(variable, sg.nchs.nhanes(cycles)).notes
    assert any("top-coded" in note for note in notes) == (outcome is not None)
    # Nobody is above a top code, so some of these means are constant.
    said = [str(w.message) for w in recwarn if "no standard error" not in str(w.message)]
    assert ["top-coded" in text for text in said] == [True] * (outcome == "warning")


def test_a_top_code_matters_only_to_a_domain_that_it_touches():
    design = sg.nchs.nhanes(MIXED)
    assert len(sg.mean("RIDAGEYR", design.subset("RIDAGEYR < 70")).notes) == 1
    sg.mean("RIDAGEYR >= 85", design.subset("cycle == '2003-2004'"))
    with warns("85 stands for 85 or more, and so does 80 from 2017-2018 on"):
        sg.mean("SEQN", design.subset("RIDAGEYR >= 85 or RIDAGEYR < 60"))


def test_a_column_is_followed_through_the_columns_made_of_it():
    age, old = Expression("RIDAGEYR + 0"), Expression("age >= 85 and bmi > 30")
    rows = np.arange(0)
    use = Use(pd.DataFrame(), rows, rows, (old, age), recipes={"age": (age,), "old": (old, age)})
    readings = [(text, result.tolist()) for text, result in use.readings("RIDAGEYR", [80, 85])]
    assert readings == [("age >= 85", [False, True])]


def test_causes_of_death_that_later_cycles_do_not_code(folder):
    deaths(folder, "2003-2004", "C")
    deaths(folder, "2017-2018", "J")
    design = sg.nchs.nhanes(MIXED, mortality=True).assign(stroke="MORTSTAT and UCOD_LEADING == 5")
    for variable in ("stroke", "UCOD_LEADING", "UCOD_LEADING in [1, 5]", "UCOD_LEADING == 10"):
        with warns("In 2017-2018, UCOD_LEADING has only 1"):
            sg.proportion(variable, design.subset("MORTSTAT == 1"))
    with warns("In 2017-2018, UCOD_LEADING has only 1"):
        sg.mean("SEQN", design.subset("3 <= UCOD_LEADING <= 9"))
    sg.proportion("MORTSTAT and fillna(UCOD_LEADING, 0) == 2", design)
    sg.proportion("stroke", design.subset("cycle == '2003-2004'"))


def subsample(folder, name, letter, rows, **weights):
    columns = {weight: factor * EXAM[rows] for weight, factor in weights.items()}
    xpt(folder, f"{name}_{letter}", SEQN=seqn(letter)[rows], **columns, **{name: PERSON[rows]})


def test_a_subsample_warns_only_the_analyses_that_use_it(folder):
    subsample(folder, "GLU", "J", PERSON % 2 == 1, WTSAF2YR=4)
    design = sg.nchs.nhanes(LATE[1], ["BMX", "GLU"])
    sg.mean("BMXBMI", design)
    for variable, variant in [
        ("GLU", design),
        ("BMXBMI", design.subset("GLU > 0")),
        ("x", design.assign(x=lambda data: data["GLU"])),
    ]:
        with warns("uses GLU, .* weights='WTSAF2YR'"):
            sg.mean(variable, variant)


def test_two_subsamples_that_only_overlap(folder):
    subsample(folder, "GLU", "J", PERSON % 2 == 1, WTSAF2YR=4)
    subsample(folder, "UM", "J", PERSON % 5 < 2, WTSA2YR=5)
    design = sg.nchs.nhanes(LATE[1], ["GLU", "UM"], weights="WTSA2YR")
    sg.mean("UM", design)
    with warns("GLU is another subsample"):
        sg.mean("UM + GLU", design)


def test_the_second_day_of_diet_has_a_weight_of_its_own(folder):
    weights = {"WTDRD1": EXAM, "WTDR2D": EXAM * (PERSON % 5 > 0)}
    for name in ("DR1TOT", "DR2TOT"):
        xpt(folder, f"{name}_J", SEQN=seqn("J"), **weights, **{name: PERSON})
    design = sg.nchs.nhanes(LATE[1], ["DR1TOT", "DR2TOT"], weights="dietary")
    sg.mean("DR1TOT", design)
    with warns("uses DR2TOT, .* weights='WTDR2D'"):
        sg.mean("DR1TOT + DR2TOT", design)


@pytest.mark.filterwarnings("ignore:There is no standard error")
def test_follow_up_from_the_examination_needs_its_weight(folder):
    deaths(folder, "2017-2018", "J")
    design = sg.nchs.nhanes(LATE[1], mortality=True, weights="interview")
    sg.mean("PERMTH_INT * MORTSTAT", design)
    with warns("weights='exam'"):
        sg.mean("PERMTH_EXM", design)


def test_nhis_has_the_same_caveats(folder):
    adults(folder, 2019, AGEP_A=[20, 85, 60, 99])
    adults(folder, 2020, AGEP_A=[20, 85, 60, 99], EDUCP_A=[1, 2, 3, 5])
    design = sg.nchs.nhis([2019, 2020], pool=False)
    sg.mean("AGEP_A >= 65", design.subset("AGEP_A <= 85"), by="year")
    for message, analysis in {
        "85 stands for 85 or more": lambda: sg.mean("AGEP_A >= 90", design, by="year"),
        "In 2019 there is no 'EDUCP_A'": lambda: sg.mean("EDUCP_A", design),
        "takes the population 2 times": lambda: sg.total("AGEP_A > 30", design, by="PSTRAT"),
        "combine 2019, 2020 with other weights": lambda: sg.mean("AGEP_A > 30", design),
    }.items():
        with pytest.warns(sg.SvygapWarning) as caught:
            analysis()
        assert any(message in str(warning.message) for warning in caught)
