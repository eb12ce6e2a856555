"""Tiny files with the names and layouts of NCHS's own."""

import zipfile

import pandas as pd
import pyreadstat

RELEASES = {
    "DEMO": 1, "DEMO_B": 2, "DEMO_C": 3, "DEMO_I": 9, "DEMO_J": 10, "P_DEMO": 66, "DEMO_L": 12,
}  # fmt: skip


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
