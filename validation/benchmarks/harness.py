"""Timing contenders side by side, each in a process of its own.

A module in `workloads/` lists its comparisons in WORKLOADS. The first contender of each is the
one that the others are measured against.
"""

import ctypes
import importlib
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import svygap as sg

WORKLOAD_FOLDER = Path(__file__).parent / "workloads"
TERMS = "age + I(age**2) + sex + poverty + education + insured + smoking"
BLACK_WHITE = {"group": "race", "reference": "White", "compare": "Black"}


@dataclass(frozen=True)
class Python:
    """`prepare()` does the untimed work and returns the function to time."""

    name: str
    prepare: Callable
    needs: str = "svygap"
    runs: int = 5
    warm_up: bool = True

    def missing(self):
        return None if importlib.util.find_spec(self.needs) else f"the package {self.needs}"

    def command(self, workload):
        return [sys.executable, "-m", "validation.benchmarks", "--child", workload.name, self.name]

    def measure(self):
        """Runs in the child: the median time, and the peak memory of the first call."""
        run = self.prepare()
        if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
            library.malloc_trim(0)  # What `prepare` has freed would otherwise serve unseen.
        held = _memory("VmRSS")
        if Path("/proc/self/clear_refs").exists():
            Path("/proc/self/clear_refs").write_text("5")  # Resets the peak, on Linux.
        seconds, peaks = [], []
        for _ in range(self.runs + self.warm_up):
            start = time.perf_counter()
            run()
            seconds.append(time.perf_counter() - start)
            peaks.append(_memory("VmHWM"))
        median = statistics.median(seconds[-self.runs :])
        return {"seconds": median, "peak": peaks[0], "added": peaks[0] - held}


@dataclass(frozen=True)
class R:
    """A script in `workloads/` that ends by calling `report()` from `_common.R`."""

    name: str
    script: str
    packages: tuple[str, ...] = ("survey",)

    def missing(self):
        if not shutil.which("Rscript"):
            return "R"
        for package in self.packages:
            check = ["Rscript", "-e", f"library({package})"]
            if subprocess.run(check, capture_output=True, check=False).returncode:
                return f"the R package {package}"
        return None

    def command(self, workload):
        return ["Rscript", "-e", f"setwd('{WORKLOAD_FOLDER.as_posix()}'); source('{self.script}')"]


@dataclass(frozen=True)
class Workload:
    name: str
    description: str
    contenders: tuple
    files: tuple[str, ...] = ()
    """What it reads from SVYGAP_DATA."""


def all_workloads():
    names = sorted(path.stem for path in WORKLOAD_FOLDER.glob("*.py"))
    modules = (importlib.import_module(f"validation.benchmarks.workloads.{n}") for n in names)
    return {workload.name: workload for module in modules for workload in module.WORKLOADS}


def compare(workload):
    """Print each contender's time, its ratio to the first one's, and its memory."""
    print(f"\n{workload.name}: {workload.description}", flush=True)
    if absent := [name for name in workload.files if not data_path(name).exists()]:
        print(f"  skipped: needs {', '.join(absent)} in the folder that SVYGAP_DATA names")
        return
    first = None
    for contender in workload.contenders:
        if missing := contender.missing():
            print(f"  {contender.name:<38} skipped: needs {missing}")
            continue
        child = subprocess.run(
            contender.command(workload), capture_output=True, text=True, check=False
        )
        if child.returncode:
            sys.exit(f"{contender.name} failed:\n{child.stderr}")
        figures = json.loads(child.stdout.splitlines()[-1])
        first = first or figures["seconds"]
        added = f", {figures['added']:,.0f} MB of it beyond the data" if "added" in figures else ""
        print(
            f"  {contender.name:<38} {figures['seconds']:8.3f} s {figures['seconds'] / first:7.1f}x"
            f"   peak {figures['peak']:,.0f} MB{added}",
            flush=True,
        )


def data_path(name):
    return Path(os.environ.get("SVYGAP_DATA", "")) / name


NHANES = "analysis/nhanes_1999_2004.csv"


def everyone():
    data = pd.read_csv(data_path(NHANES))
    return sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")


def adults():
    """NHANES 1999-2004, aged 20 and over: the design of most workloads."""
    return everyone().subset("age >= 20")


def _memory(field):
    """In MB; not a number where there is no /proc."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(x.split()[1]) / 1024 for x in lines if x.startswith(field)), float("nan"))
