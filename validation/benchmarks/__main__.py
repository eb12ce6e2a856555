"""`python -m validation.benchmarks [NAME...]` times svygap beside the peers that are installed."""

import json
import os
import platform
import sys
from pathlib import Path

from validation.benchmarks.harness import all_workloads, compare

workloads, arguments = all_workloads(), sys.argv[1:]
if os.environ.get("SVYGAP_DATA"):
    os.environ["SVYGAP_DATA"] = str(Path(os.environ["SVYGAP_DATA"]).resolve())

if arguments[:1] == ["--child"]:
    contender = next(c for c in workloads[arguments[1]].contenders if c.name == arguments[2])
    print(json.dumps(contender.measure()))
elif set(arguments) - set(workloads):
    sys.exit(f"The workloads are: {', '.join(workloads)}")
else:
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print("Each ratio is the time over that of the workload's first line.")
    for name in arguments or workloads:
        compare(workloads[name])
