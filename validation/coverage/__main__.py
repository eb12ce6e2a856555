"""`python -m validation.coverage [NAME...]` runs the study, stores it and prints its table."""

import argparse

from validation.coverage.analyses import ANALYSES
from validation.coverage.study import RESULTS, study
from validation.coverage.table import markdown

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(ANALYSES)}")
parser.add_argument("--samples", type=int, default=1000)
arguments = parser.parse_args()
if set(arguments.names) - set(ANALYSES):
    parser.error(f"the analyses are {', '.join(ANALYSES)}")

for name in arguments.names or ANALYSES:
    print(f"{name}: {arguments.samples} samples of each design", flush=True)
    study(name, arguments.samples).to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
print(markdown())
