"""Tiny files with the names and layouts of NCHS's own."""

import zipfile

import numpy as np
import pandas as pd
import pyreadstat

RELEASES = {
    "DEMO": 1, "DEMO_B": 2, "DEMO_C": 3, "DEMO_I": 9, "DEMO_J": 10, "P_DEMO": 66, "DEMO_L": 12,
}  # fmt: skip

PERSON = np.arange(80)
EXAM = np.where(PERSON % 40 == 0, 0, 100.0 + PERSON * 7 % 11)
AGE = 15 + PERSON * 37 % 80
CAUSE = 1 + PERSON // 2 % 10


def xpt(folder, name, labels=None, **columns):
    path = folder / f"{name}.xpt"
    table = pd.DataFrame(columns).astype(float)
    pyreadstat.write_xport(table, str(path), column_labels=labels, file_format_version=5)
    return path


def demo(folder, name, **more):
    """Four people, with SEQN 100 × release + 1 to 4. The last was not examined."""
    release = RELEASES[name]
    end = "PRP" if name == "P_DEMO" else "2YR"
    columns = {
        "SEQN": [100 * release + person for person in (1, 2, 3, 4)],
        "SDDSRVYR": release,
        "RIDSTATR": [2, 2, 2, 1],
        "SDMVSTRA": release,
        "SDMVPSU": [1, 1, 2, 2],
        f"WTINT{end}": [30, 30, 60, 60],
        f"WTMEC{end}": [30, 60, 90, 0],
    }
    if release <= 2:
        columns |= {"WTINT4YR": [12, 12, 33, 33], "WTMEC4YR": [12, 33, 45, 0]}
    return xpt(folder, name, **columns | more)


def mortality_line(seqn, status="10   ..", months=(20, 19)):
    return f"{seqn:05d}{'':9}{status}{'':21}{months[0]:>3}{months[1]:>3}\n"


def nhis_file(folder, name, **columns):
    path = folder / f"{name}csv.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"{name}.csv", pd.DataFrame(columns).to_csv(index=False))
        archive.writestr("readme.txt", "See the survey description before you use this file.\n")
    return path


def adults(folder, year, **more):
    columns = {
        "SRVY_YR": year,
        "HHX": ["H01", "H02", "H03", "H04"],
        "PSTRAT": 100,
        "PPSU": [1, 1, 2, 2],
        "WTFA_A": [10.0, 20.0, 30.0, 40.0],
        "AGEP_A": [20, 40, 60, 80],
    }
    return nhis_file(folder, f"adult{year % 100}", **columns | more)


def incomes(folder, year, imputations=3, households=("H04", "H03", "H02", "H01"), **more):
    """The poverty ratio of household h in imputation k is h + k/10."""
    rows = [(household, k) for household in households for k in range(imputations, 0, -1)]
    columns = {
        "RECTYPE": 30,
        "HHX": [household for household, _ in rows],
        "IMPNUM" if year <= 2020 else "IMPNUM_A": [k for _, k in rows],
        "POVRATTC_A": [int(household[1:]) + k / 10 for household, k in rows],
    }
    return nhis_file(folder, f"adultinc{year % 100}", **columns | more)


def seqn(letter):
    """The people of a cycle of `survey`."""
    return 1000 * RELEASES[_demo_name(letter)] + PERSON


def survey(folder, letter, **more):
    """A demographic file of 80 people in 10 strata, large enough to analyse without a warning.

    Their weights are `EXAM`, twice as much from 2017 on, and for four years `EXAM / 2`.
    """
    name = _demo_name(letter)
    release, end = RELEASES[name], "PRP" if letter == "P" else "2YR"
    size = 2 if release >= 10 else 1
    columns = {
        "SEQN": seqn(letter),
        "RIDSTATR": np.where(EXAM > 0, 2, 1),
        "SDMVSTRA": 100 * release + PERSON // 8,
        "SDMVPSU": 1 + PERSON % 8 // 4,
        "RIDAGEYR": np.minimum(AGE, 85 if release <= 4 else 80),
        "INDFMPIR": np.minimum(PERSON / 10, 5),
        f"WTINT{end}": size * EXAM.mean(),
        f"WTMEC{end}": size * EXAM,
    }
    if release <= 2:
        columns |= {"WTINT4YR": EXAM.mean() / 2, "WTMEC4YR": EXAM / 2}
    return demo(folder, name, **columns | more)


def deaths(folder, cycle, letter):
    """The linked file of a `survey`: every second person has died, of `CAUSE` if it is coded."""
    causes = np.where((CAUSE > 2) & (cycle >= "2015"), 10, CAUSE)
    lines = [
        mortality_line(n, f"11{cause:03d}00" if n % 2 else "10   ..", (30, 29 if exam else "."))
        for n, cause, exam in zip(seqn(letter), causes, EXAM, strict=True)
    ]
    path = folder / f"NHANES_{cycle.replace('-', '_')}_MORT_2019_PUBLIC.dat"
    path.write_text("".join(lines))
    return path


def _demo_name(letter):
    return {"A": "DEMO", "P": "P_DEMO"}.get(letter, f"DEMO_{letter}")
