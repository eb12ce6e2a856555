"""`python -m validation.coverage` runs the study, stores it and prints its tables."""

import argparse

import pandas as pd

from validation.coverage.analyses import ANALYSES
from validation.coverage.settings import SETTINGS
from validation.coverage.study import CELL, RESULTS, study
from validation.coverage.table import tables

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--analyses", nargs="+", choices=ANALYSES, default=list(ANALYSES))
parser.add_argument("--populations", nargs="+", choices=SETTINGS, default=list(SETTINGS))
parser.add_argument("--variances", nargs="+")
parser.add_argument("--samples", type=int, default=1000)
parser.add_argument("--workers", type=int, default=-1)
parser.add_argument("--no-store", action="store_true", help="print every cell, and keep nothing")
given = parser.parse_args()

for setting in given.populations:
    for name in (name for name in SETTINGS[setting].analyses if name in given.analyses):
        print(f"{name} in {setting}: {given.samples} samples", flush=True)
        cells = study(setting, name, given.samples, given.variances, given.workers)
        if given.no_store:
            print(cells.drop(columns=[*CELL[:2], "samples"]).round(3).to_string(index=False))
            continue
        stored = pd.read_csv(RESULTS) if RESULTS.exists() else cells
        others = stored[(stored.population != setting) | (stored.analysis != name)]
        pd.concat([others, cells]).to_csv(RESULTS, index=False, float_format="%.4g")
if not given.no_store:
    print(*tables(), sep="\n\n")
