"""How a statistic joins the contract suite: a module in `cases/` with a list called CASES."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tests.support import survey_data


@dataclass(frozen=True)
class Case:
    name: str
    run: Callable
    """From a design to a result, through the public interface."""
    data: Callable = survey_data
    """From a seed to a table with the columns `weight`, `stratum` and `psu`."""
    smooth: bool = True
    """False for a step function of the weights, which has no numerical derivative."""
    scale_free: bool = True
    """False for a total, which grows with the weights."""
    unit: str | None = None
    """A column whose rows must enter or leave a domain together, such as a subject's."""


def all_cases():
    names = sorted(path.stem for path in (Path(__file__).parent / "cases").glob("*.py"))
    modules = (importlib.import_module(f"tests.contract.cases.{name}") for name in names)
    return [case for module in modules for case in module.CASES]
