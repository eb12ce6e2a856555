"""Each limit refuses its request within 15 seconds and 4 GB of address space."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from svygap.registry import limits

pytest.importorskip("resource")

from validation.oversized import REQUESTS, SECONDS


@pytest.fixture(scope="module")
def outcomes():
    # Each thread of BLAS reserves address space, so the cap would depend on the number of cores.
    run = subprocess.run(
        [sys.executable, "-m", "validation.oversized"],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_CPU_COUNT": "2"},
        capture_output=True,
        encoding="utf-8",
        timeout=SECONDS * len(REQUESTS),
        check=True,
    )
    return {each["name"]: each for each in map(json.loads, run.stdout.splitlines())}


@pytest.mark.parametrize("name", REQUESTS)
def test_an_oversized_request_is_refused_in_time(outcomes, name):
    outcome, limit = outcomes[name], getattr(limits, REQUESTS[name][0] or "", None)
    assert outcome["error"] == "SvygapError"
    assert outcome["seconds"] < SECONDS
    expected = f"the limit is {limit.most:,}. {limit.remedy}" if limit else "not enough memory"
    assert expected in outcome["message"]


def test_every_limit_is_tried():
    stated = {name for name, each in vars(limits).items() if isinstance(each, limits.Limit)}
    assert stated <= {name for name, _ in REQUESTS.values()}
