"""How a sample was drawn and weighted: in a line, and for the methods section of a paper."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from svygap.design.calibration import Calibration
from svygap.design.units import LONELY_RULES, Units
from svygap.errors import counted
from svygap.results.references import Prose
from svygap.results.sentences import series
from svygap.results.wording import Wording

_MERE_WEIGHT = re.compile(r"(?i)((sampling|sample|survey)[ _])?weights?")
"""A name that would add nothing to "the sampling weights"."""


@dataclass(frozen=True)
class Survey:
    """What a loader knows of the survey that it read."""

    name: str
    """Such as "NHANES 1999–2004"."""
    weights: str
    """Such as "examination weights"."""
    sampled: tuple[str, str]
    """Those with a positive weight and those without, such as "examined" and "not examined"."""
    methods: Prose
    """What the survey is, and how its weights were chosen and pooled."""


def in_a_line(
    survey: Survey | None,
    columns: Mapping[str, str],
    units: Units | None,
    replicates: Sequence[str],
) -> str:
    """`columns` are the design's by argument, and `replicates` those of supplied weights."""
    if not columns:
        return "independent rows of equal weight"
    if survey:
        parts = [survey.name, survey.weights]
    elif "weights" in columns:
        parts = [f"sampling weights ({columns['weights']})"]
    else:
        parts = ["weights from the sampling fractions" if _implies_weights(units) else "no weights"]
    if units is None:
        span = f"{replicates[0]} to {replicates[-1]}"
        return ", ".join([*parts, f"{counted(len(replicates), 'replicate weight')} ({span})"])

    def named(words: str, role: str) -> str:
        return words if survey else f"{words} ({columns[role]})"

    if "strata" in columns:
        parts.append(named(counted(len(units.sizes), "stratum", "strata"), "strata"))
    psus = counted(len(units.stratum), "PSU")
    parts.append(named(psus, "psu") if "psu" in columns else "each row a PSU")
    if "fpc" in columns:
        parts.append(named("finite population correction", "fpc"))
    return ", ".join(parts)


def calibrated(step: Calibration, wording: Wording) -> str:
    """Such as "raked to the population totals of sex and age"."""
    margins = series(" by ".join(map(wording.variable, names)) for names in step.names)
    verb = "post-stratified" if len(step.names) == 1 else "raked"
    return f"{verb} to the population totals of {margins}"


def in_prose(
    survey: Survey | None,
    columns: Mapping[str, str],
    units: Units | None,
    steps: Sequence[str],
    wording: Wording,
) -> Prose:
    """`steps` are the calibrations in words."""
    if survey:
        prose = survey.methods
    elif "weights" in columns:
        name = wording.variable(columns["weights"])
        which = "" if _MERE_WEIGHT.fullmatch(name) else f" (“{name}”)"
        prose = Prose(f"Estimates were weighted by the sampling weights{which}.")
    elif _implies_weights(units):
        prose = Prose("Estimates were weighted by the inverse of the sampling fractions.")
    elif columns or steps:
        prose = Prose("Observations were given equal sampling weights.")
    else:
        return Prose("Observations were taken as independent and of equal weight.")
    if steps:
        prose += f"The weights were {', and then '.join(steps)}, which standard errors allow for."
    if units is None:
        return prose + "The design was represented by the replicate weights supplied with the data."
    strata = counted(len(units.sizes), "stratum", "strata")
    if "psu" in columns:
        psus = counted(len(units.stratum), "primary sampling unit")
        prose += f"The sample had {psus} (PSUs){f' in {strata}' * ('strata' in columns)}."
    else:
        within = f" within {strata}" * ("strata" in columns)
        prose += f"Each observation was taken as its own primary sampling unit (PSU){within}."
    if "fpc" in columns:
        prose += "A finite population correction was applied."
    if units.lonely.any():
        rule = LONELY_RULES[units.lonely_psu].replace("contributes", "contributed")
        prose += f"A stratum with one PSU {rule}."
    return prose


def _implies_weights(units: Units | None) -> bool:
    return units is not None and bool(units.fraction.all())
