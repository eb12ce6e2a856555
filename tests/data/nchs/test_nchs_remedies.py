"""Each remedy that a loader's message spells out, carried out and checked by its number."""

import ast
import re
import shutil
import ssl
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest

import svygap as sg
from svygap.data.nchs import files
from svygap.nchs import nhanes, nhis
from tests.data.nchs.conftest import Server
from tests.data.nchs.made_files import (
    AGE,
    CAUSE,
    EXAM,
    PERSON,
    adults,
    deaths,
    incomes,
    nhis_file,
    seqn,
    survey,
    xpt,
)

EARLY, LATE = ["1999-2000", "2001-2002"], ["2015-2016", "2017-2018"]
DEMO_J = "/nhanes/2017/DataFiles/DEMO_J.xpt"
PEOPLE = EXAM.sum()
"""The population until 2016. From 2017 it is twice that."""
ODD = PERSON % 2 == 1
few_df = pytest.mark.filterwarnings("ignore:.*degrees? of freedom")


@pytest.fixture(autouse=True)
def _files(server, folder, monkeypatch):
    for letter in "ABCIJPL":
        survey(folder, letter, ONE=1, X=PERSON)
    monkeypatch.setenv("SVYGAP_DATA", str(folder))


def refusal(function, *arguments, **options):
    with pytest.raises(sg.SvygapError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def warning(function, *arguments, **options):
    with pytest.warns(sg.SvygapWarning) as caught:
        function(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


def value_after(words, message):
    """The Python literal that follows some words of a message."""
    literal = r"(True|False|'[^']*'|\[.*?\]|\{.*?\})"
    return ast.literal_eval(re.search(re.escape(words) + literal, message)[1])


def estimates(result):
    return pytest.approx(result.tidy()["estimate"].tolist())


def population(design):
    return pytest.approx(design.weights.sum())


# Cycles and their weights


def test_totals_by_cycle():
    message = warning(sg.total, "ONE", nhanes(EARLY + LATE), by="cycle")
    design = nhanes(EARLY + LATE, pool=value_after("pool=", message))
    assert estimates(sg.total("ONE", design, by="cycle")) == [PEOPLE] * 3 + [2 * PEOPLE]


def test_a_total_of_some_cycles():
    message = warning(sg.total, "ONE", nhanes(EARLY + LATE).subset("SDDSRVYR > 2"))
    assert estimates(sg.total("ONE", nhanes(value_after("just ", message)))) == [1.5 * PEOPLE]


def test_a_total_across_cycles_that_are_not_pooled():
    design = nhanes(LATE, pool=False)
    message = warning(sg.total, "ONE", design)
    assert estimates(sg.total("ONE", design, by=value_after("by=", message))) == [
        PEOPLE,
        2 * PEOPLE,
    ]
    pooled = nhanes(LATE, pool=value_after("pool=", message))
    assert estimates(sg.total("ONE", pooled)) == [1.5 * PEOPLE]


def test_a_mean_across_cycles_of_different_lengths(folder):
    survey(folder, "P", X=PERSON + 1)
    cycles, mean = ["2015-2016", "2017-2020"], np.average(PERSON, weights=EXAM)
    design = nhanes(cycles, pool=False)
    message = warning(sg.mean, "X", design)
    assert estimates(sg.mean("X", design, by=value_after("by=", message))) == [mean, mean + 1]
    pooled = nhanes(cycles, pool=value_after("pool=", message))
    assert estimates(sg.mean("X", pooled)) == [mean + 2 * 3.2 / (2 + 2 * 3.2)]


def test_comparing_2021_to_2023_with_earlier_cycles():
    cycles = ["2015-2016", "2021-2023"]
    message = warning(nhanes, cycles)
    design = nhanes(cycles, pool=value_after("pool=", message))
    for said in (message, warning(sg.mean, "X", design)):
        by = value_after("by=", said)
        assert estimates(sg.total("ONE", design, by=by)) == [PEOPLE, 2 * PEOPLE]


@pytest.mark.parametrize("variable", ["TELO", "fillna(TELO, 0)"])
def test_a_variable_that_a_cycle_lacks(folder, variable):
    for letter in "AB":
        xpt(folder, f"TELO_{letter}", SEQN=seqn(letter), TELO=1)
    names = dict(zip(EARLY, ["TELO_A", "TELO_B"], strict=True))
    message = warning(sg.mean, variable, nhanes([*EARLY, "2003-2004"], names))
    assert estimates(sg.total(variable, nhanes(value_after("just ", message), names))) == [PEOPLE]


@pytest.mark.parametrize(
    ("cycles", "words"),
    [([], "one cycle of "), ("1999", "Choose from "), (EARLY[:1] * 2, "repeat ")],
)
def test_a_cycle_that_the_message_names(cycles, words):
    assert population(nhanes(value_after(words, refusal(nhanes, cycles)))) == PEOPLE


def test_cycles_around_2019():
    assert population(nhanes(value_after("within ", refusal(nhanes, "2019-2020")))) == 2 * PEOPLE
    message = refusal(nhanes, ["2017-2018", "2017-2020"])
    for words in ("cycles ", "and "):
        assert population(nhanes(value_after(words, message))) == 2 * PEOPLE


def test_a_weight_that_the_files_lack(folder):
    xpt(folder, "UM_I", SEQN=seqn("I")[ODD], WTSA2YR=3)
    xpt(folder, "UM_J", SEQN=seqn("J")[ODD], WTSB2YR=5)
    name = value_after("such as ", refusal(nhanes, LATE[0], weights="mec"))
    assert "Add the file that carries it" in refusal(nhanes, LATE[0], weights=name)
    assert population(nhanes(LATE[0], "UM", weights=name)) == 120
    other = re.findall("'(WT.*?)'", refusal(nhanes, LATE, "UM", weights=name))[-1]
    cycle = value_after("weight for ", refusal(nhanes, LATE, "UM", weights={LATE[0]: name}))
    assert population(nhanes(LATE, "UM", weights={LATE[0]: name, cycle: other})) == 160


def test_a_four_year_weight_in_one_cycle():
    four = dict.fromkeys(EARLY, "WTMEC4YR")
    assert "Pool those two, or take the two-year" in refusal(nhanes, EARLY[0], weights=four)
    assert population(nhanes(EARLY, weights=four)) == PEOPLE
    assert population(nhanes(EARLY[0], weights={EARLY[0]: "WTMEC2YR"})) == PEOPLE


# Subsamples


@pytest.mark.parametrize("weights", ["interview", "exam", "WTPH2YR"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_weight_of_the_smallest_sample(folder, weights, order):
    xpt(folder, "GHB_L", SEQN=seqn("L"), WTPH2YR=EXAM * (PERSON % 10 != 2), GHB=1)
    xpt(folder, "GLU_L", SEQN=seqn("L")[ODD], WTSAF2YR=1 + PERSON[ODD], GLU=PERSON[ODD])
    names = ["GHB", "GLU"][::order]
    design = nhanes("2021-2023", names, weights=weights)
    for advice in (
        value_after("involved: weights=", warning(sg.mean, "GHB * GLU", design)),
        value_after("GLU need their own weight; give weights=", repr(design)),
    ):
        mean = sg.mean("GHB * GLU", nhanes("2021-2023", names, weights=advice))
        assert estimates(mean) == [np.average(PERSON[ODD], weights=1 + PERSON[ODD])]


@pytest.mark.parametrize(
    ("cycles", "letters", "carried", "expected"),
    [
        (LATE, "IJ", [{"WTSA2YR": 3}, {"WTSB2YR": 5}], 160),
        (LATE, "IJ", [{}, {"WTSB2YR": 5}], EXAM[ODD].sum() / 2 + 100),
        (EARLY, "AB", [{"WTSSX2": 9, "WTSSX4": 3}, {"WTSSX2": 9, "WTSSX4": 5}], 320),
    ],
)
def test_a_subsample_weight_over_cycles(folder, cycles, letters, carried, expected):
    for letter, weights in zip(letters, carried, strict=True):
        xpt(folder, f"UM_{letter}", SEQN=seqn(letter)[ODD], UM=1, **weights)
    advice = value_after("weights=", warning(sg.total, "UM", nhanes(cycles, "UM")))
    assert estimates(sg.total("UM", nhanes(cycles, "UM", weights=advice))) == [expected]


def test_an_examination_under_the_interview_weight(folder):
    xpt(folder, "BMX_I", SEQN=seqn("I")[EXAM > 0], BMX=1)
    message = warning(sg.total, "BMX", nhanes(LATE[0], "BMX", weights="interview"))
    design = nhanes(LATE[0], "BMX", weights=value_after("weights=", message))
    assert estimates(sg.total("BMX", design)) == [PEOPLE]


# Codes


def test_an_age_above_the_top_code():
    design = nhanes(["2003-2004", "2017-2018"])
    group = value_after("group, as ", warning(sg.mean, "RIDAGEYR >= 85", design))
    assert estimates(sg.mean(group, design)) == [np.average(AGE >= 80, weights=EXAM)]


def test_a_cause_of_death_that_is_not_coded(folder):
    deaths(folder, "2003-2004", "C")
    deaths(folder, "2017-2018", "J")
    stroke = "MORTSTAT == 1 and UCOD_LEADING == 5"
    design = nhanes(["2003-2004", "2017-2018"], mortality=True)
    message = warning(sg.mean, stroke, design)
    others = sg.mean(f"MORTSTAT == 1 and {value_after('with ', message)}", design)
    assert estimates(others) == [np.average(ODD & (CAUSE >= 3), weights=EXAM)]
    earlier = nhanes(value_after("just ", message), mortality=True)
    assert estimates(sg.mean(stroke, earlier)) == [np.average(ODD & (CAUSE == 5), weights=EXAM)]


def test_a_cycle_without_linkage(folder):
    deaths(folder, "2017-2018", "J")
    cycle = value_after(" to ", refusal(nhanes, "2017-2020", mortality=True))
    assert estimates(sg.total("MORTSTAT", nhanes(cycle, mortality=True))) == [2 * EXAM[ODD].sum()]


# Files


def test_the_names_of_files(folder):
    for letter in "IJ":
        xpt(folder, f"BMX_{letter}", SEQN=seqn(letter), BMXBMI=1)
    stem = value_after("Give ", refusal(nhanes, LATE, "BMX_J"))
    example = value_after("such as ", refusal(nhanes, LATE, folder / "BMX_J.xpt"))[0]
    assert "Keep one" in refusal(
        nhanes, LATE, [{LATE[0]: "BMX_I"}, {LATE[0]: "BMX_I", LATE[1]: "BMX_J"}]
    )
    assert "{cycle: name" in refusal(nhanes, LATE, {LATE[0]: ["BMX_I"]})
    column = value_after("mean ", refusal(nhanes, LATE, "BMX", columns="BMXBM"))
    for name in (stem, example, {LATE[0]: "BMX_I", LATE[1]: "BMX_J"}):
        design = nhanes(LATE, name, columns=column, folder=folder)
        assert estimates(sg.total(column, design)) == [1.5 * PEOPLE]


def test_a_file_that_changes_its_name(folder):
    xpt(folder, "OLD_I", SEQN=seqn("I"), Y=1)
    xpt(folder, "NEW_J", SEQN=seqn("J"), Y=1)
    assert "give it as {cycle: name, ...}" in refusal(nhanes, LATE, "NEW")
    design = nhanes(LATE, {LATE[0]: "OLD_I", LATE[1]: "NEW_J"})
    assert estimates(sg.total("Y", design)) == [1.5 * PEOPLE]


def test_a_file_that_is_kept_under_an_earlier_cycle(server, tmp_path):
    path = xpt(tmp_path, "SS_A", SEQN=[*seqn("A"), *seqn("B")], Y=1)
    server.answers["/nhanes/1999/DataFiles/SS_A.xpt"] = [path.read_bytes()]
    names = value_after("too, give ", refusal(nhanes, EARLY[1], "SS_A"))
    assert estimates(sg.total("Y", nhanes(EARLY[1], names))) == [PEOPLE]


def test_a_file_with_several_rows_per_person(folder):
    path = xpt(folder, "RXQ_I", SEQN=np.repeat(seqn("I"), 1 + ODD), DRUG=1)
    code = re.search(r"add that with (.*)\.$", refusal(nhanes, LATE[0], "RXQ"))[1]
    values = sg.read(path).groupby("SEQN").size()
    design = eval(code, {"design": nhanes(LATE[0]), "values": values})
    assert estimates(sg.total("name", design)) == [EXAM @ (1 + ODD)]


def test_a_file_that_is_not_of_people(folder):
    path = xpt(folder, "FCD_I", CODE=[3, 4])
    assert "svygap.read()" in refusal(nhanes, LATE[0], "FCD")
    assert sg.read(path)["CODE"].sum() == 7


def test_files_under_the_name_of_another_cycle(folder):
    path = xpt(folder, "BMX_I", SEQN=seqn("J"), Y=1)
    assert "Keep NCHS's file names" in refusal(nhanes, LATE[0], "BMX")
    path.rename(folder / "BMX_J.xpt")
    (folder / "DEMO_J.xpt").replace(folder / "DEMO_I.xpt")
    assert "Keep NCHS's file names" in refusal(nhanes, LATE[0])
    (folder / "DEMO_I.xpt").replace(folder / "DEMO_J.xpt")
    assert estimates(sg.total("Y", nhanes(LATE[1], "BMX"))) == [2 * PEOPLE]


def test_two_files_of_one_name(folder):
    (folder / "other").mkdir()
    other = survey(folder / "other", "J", WTMEC2YR=1)
    assert "Keep one, or give the folder" in refusal(nhanes, LATE[1])
    assert population(nhanes(LATE[1], folder=other.parent)) == 80
    other.unlink()
    assert population(nhanes(LATE[1])) == 2 * PEOPLE


@pytest.mark.parametrize("damage", ["page", "no strata", "no lines", "few lines", "cut lines"])
def test_a_damaged_file_is_deleted_and_downloaded_again(server, folder, damage):
    demo, linked = folder / "DEMO_J.xpt", deaths(folder, "2017-2018", "J")
    server.answers[DEMO_J] = [demo.read_bytes()]
    server.answers[f"/mortality/{linked.name}"] = [linked.read_bytes()]
    lines = linked.read_text().splitlines(keepends=True)
    {
        "page": lambda: demo.write_text("<html>"),
        "no strata": lambda: survey(folder, "J", SDMVSTRA=np.nan),
        "no lines": lambda: linked.write_text(""),
        "few lines": lambda: linked.write_text("".join(lines[:9])),
        "cut lines": lambda: linked.write_text("".join(lines)[:-20]),
    }[damage]()
    message = refusal(nhanes, LATE[1], mortality=True)
    Path(re.match(r"(.*?\.(xpt|dat)) ", message)[1]).unlink()
    design = nhanes(LATE[1], mortality=True)
    assert estimates(sg.total("MORTSTAT", design)) == [2 * EXAM[ODD].sum()]


def test_the_path_of_a_mortality_file(folder):
    assert "Give the path" in refusal(sg.nchs.read_mortality, folder)
    assert sg.nchs.read_mortality(deaths(folder, "2017-2018", "J"))["MORTSTAT"].sum() == 40


@pytest.fixture
def demo_at_cdc(server, folder, monkeypatch):
    server.answers[DEMO_J] = [(folder / "DEMO_J.xpt").read_bytes()]
    monkeypatch.delenv("SVYGAP_DATA")
    return server.answers[DEMO_J]


def test_a_file_fetched_by_hand(server, demo_at_cdc, monkeypatch):
    monkeypatch.setenv("SVYGAP_OFFLINE", "1")
    link, place = re.search(r"from (\S+) and put it in (.*?)\. ", refusal(nhanes, LATE[1])).groups()
    Path(place).mkdir()
    Path(place, Path(link).name).write_bytes(server.answers[link.removeprefix(server.address)][0])
    assert population(nhanes(LATE[1])) == 2 * PEOPLE


def test_a_folder_or_cache_that_cannot_be_used(demo_at_cdc, folder, cache, monkeypatch):
    assert "or leave it out" in refusal(nhanes, LATE[1], folder=folder / "typo")
    assert population(nhanes(LATE[1], folder=folder)) == 2 * PEOPLE
    cache.write_text("a file in the way")
    monkeypatch.setenv(
        re.search(r"(\w+) can name", refusal(nhanes, LATE[1]))[1], str(folder / "new")
    )
    assert population(nhanes(LATE[1])) == 2 * PEOPLE


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_a_certificate_of_an_institution(demo_at_cdc, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=proxy"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Server() as proxy:
        proxy.socket = context.wrap_socket(proxy.socket, server_side=True)
        proxy.answers[DEMO_J] = demo_at_cdc
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        address = proxy.address.replace("http", "https")
        monkeypatch.setitem(files.ADDRESSES, "nhanes", f"{address}/nhanes")
        try:
            variable = re.search(r"set (\w+) to", refusal(nhanes, LATE[1]))[1]
            monkeypatch.setenv(variable, str(certificate))
            assert population(nhanes(LATE[1])) == 2 * PEOPLE
        finally:
            proxy.shutdown()


# NHIS, whose weights sum to 100 a year


@few_df
def test_totals_by_year(folder):
    for year in (2021, 2022):
        adults(folder, year, ONE=1, WTFA_A=np.array([10, 20, 30, 40]) * (year - 2020))
    message = warning(sg.total, "ONE", nhis([2021, 2022]), by="year")
    design = nhis([2021, 2022], pool=value_after("pool=", message))
    assert estimates(sg.total("ONE", design, by="year")) == [100, 200]
    message = warning(sg.total, "ONE", design)
    assert estimates(sg.total("ONE", design, by=value_after("by=", message))) == [100, 200]
    pooled = nhis([2021, 2022], pool=value_after("pool=", message))
    assert estimates(sg.total("ONE", pooled)) == [150]


@few_df
def test_a_variable_that_a_year_lacks(folder):
    adults(folder, 2021)
    adults(folder, 2022, ONE=1)
    years = value_after("just ", warning(sg.mean, "ONE", nhis([2021, 2022])))
    assert estimates(sg.total("ONE", nhis(years))) == [100]


@few_df
def test_income_is_imputed(folder):
    adults(folder, 2021, POVRATTC_A=[1.1, 2.1, 3.1, 4.1])
    incomes(folder, 2021)
    designs = nhis(2021, imputed_income=value_after("imputed_income=", repr(nhis(2021))))
    assert estimates(sg.pool([sg.mean("POVRATTC_A", design) for design in designs])) == [3.2]


def test_the_years_of_nhis(folder):
    paths = [adults(folder, year) for year in (2018, 2023, 2024)]
    assert population(nhis(value_after(" or ", refusal(nhis, "2023-2024")))) == 100
    assert population(nhis(re.search(r"repeat (\d+)", refusal(nhis, [2023, 2023]))[1])) == 100
    assert "svygap.read() and build a SurveyDesign" in refusal(nhis, 2018)
    design = sg.SurveyDesign(sg.read(paths[0]), weights="WTFA_A", strata="PSTRAT", psu="PPSU")
    assert population(design) == 100


@pytest.mark.parametrize(
    ("damage", "remedy"),
    [
        (lambda f: adults(f, 2020, SRVY_YR=2019), "Keep NCHS's file names"),
        (lambda f: adults(f, 2020, HHX="H01"), "Use NCHS's own file"),
        (lambda f: adults(f, 2020, agep_a=1), "Keep one"),
        (lambda f: nhis_file(f, "adultpart20", HHX_2020=["H09"], WTSA_P=[1]), "NCHS's own files"),
        (lambda f: incomes(f, 2020, imputations=2), "NCHS's own income files"),
    ],
)
def test_altered_files_give_way_to_those_of_nchs(folder, damage, remedy):
    def restore():
        for year in (2019, 2020):
            adults(folder, year)
            incomes(folder, year)
        nhis_file(folder, "adultpart20", HHX_2020=["H04", "H01"], WTSA_P=[75, 45])

    restore()
    damage(folder)
    assert remedy in refusal(nhis, [2019, 2020], imputed_income=True)
    restore()
    assert population(nhis([2019, 2020], imputed_income=True)[0]) == 110
