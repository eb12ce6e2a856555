"""What a paper says of NHANES and NHIS, and of the weights that a loader chose."""

from collections.abc import Sequence

from svygap.data.nchs.cycles import Cycle
from svygap.data.nchs.weights import ChosenWeights
from svygap.design.description import Survey
from svygap.results import references
from svygap.results.references import Prose
from svygap.results.sentences import series

_SAMPLE = (
    "in which the National Center for Health Statistics (NCHS) draws a {}probability sample of the "
    "civilian, non-institutionalised population of the United States."
)
_KINDS = {
    "WTMEC": "examination",
    "WTINT": "interview",
    "WTSAF": "fasting subsample",
    "WTDR2D": "two-day dietary",
    "WTDR": "day-one dietary",
}
_SPANS = {2: "two-year ", 4: "four-year ", 6: "six-year ", 8: "eight-year ", 3.2: "pre-pandemic "}


def of_nhanes(weighting: ChosenWeights, mortality: bool) -> Survey:
    cycles = list(weighting.names)
    kinds = {_kind(name) for name in weighting.names.values()}
    kind = kinds.pop() if len(kinds) == 1 else "sampling"
    sampled = ("examined", "not examined") if kind == "examination" else _having(kind)
    named = f"{series(map(_years_of, cycles))} {'cycles' if cycles[1:] else 'cycle'}"
    prose = Prose(
        f"Data came from the {named} "
        "of the National Health and Nutrition Examination Survey (NHANES), "
        + _SAMPLE.format("stratified, multistage ")
    )
    if mortality:
        prose += "Deaths to the end of 2019 came from NCHS's public-use linked mortality files."
    years = [y for c in cycles for y in range(c.start, int(c.name[-4:]) + 1)]
    methods = prose + _weighted(weighting, kind)
    return Survey(f"NHANES {_runs(years)}", f"{kind} weights", sampled, methods)


def _weighted(weighting: ChosenWeights, kind: str) -> Prose:
    is_pooled = weighting.pool and len(weighting.names) > 1
    alike: dict[str, list[str]] = {}
    for cycle, name in weighting.names.items():
        span, years = weighting.spans[cycle], weighting.years(cycle)
        scale = f" multiplied by {span:g}/{years:g}" * (span != years)
        words = f"the {_SPANS.get(span, '')}weight ({name}){scale}"
        alike.setdefault(words, []).append(_years_of(cycle))
    each = series(
        f"{words} in {series(own)}" if len(alike) > 1 else words for words, own in alike.items()
    )
    if not is_pooled:
        apart = "The cycles were not pooled: each stands for its own population."
        return Prose(f"Estimates used NCHS's {kind} weights: {each}.") + apart * (
            len(weighting.names) > 1
        )
    cited = [references.JOHNSON_2013]
    cited += [references.AKINBAMI_2022] * any(cycle.letter == "P" for cycle in weighting.names)
    return Prose(
        f"Estimates used NCHS's {kind} weights. To pool the cycles, each weight was scaled by the "
        f"share of the years that it covers ({'; '.join(map(str, cited))}), which gave {each}.",
        tuple(cited),
    )


def of_nhis(years: Sequence[int], sample: str, weight: str, divisor: int, partial: bool) -> Survey:
    prose = Prose(
        f"Data came from the sample {sample} interviews of the {series(map(str, years))} National "
        "Health Interview Survey (NHIS), " + _SAMPLE.format("stratified, clustered ")
    )
    pooled = f", divided by {divisor} to pool the years" * (divisor > 1)
    prose += f"Estimates used NCHS's sample {sample} weight ({weight}){pooled}."
    if divisor == 1 and len(years) > 1:
        prose += "The years were not pooled: each stands for its own population."
    if partial:
        prose += (
            "For 2020 the partial weight (WTSA_P) took its place, which leaves out adults who were "
            "also interviewed in 2019."
        )
    return Survey(f"NHIS {_runs(years)}", f"sample {sample} weights", _having("sampling"), prose)


def _having(kind: str) -> tuple[str, str]:
    return f"positive {kind} weight", f"no {kind} weight"


def _kind(weight: str) -> str:
    return next((kind for stem, kind in _KINDS.items() if weight.startswith(stem)), "subsample")


def _years_of(cycle: Cycle) -> str:
    named = {"2017-2020": "2017–March 2020", "2021-2023": "August 2021–August 2023"}
    return named.get(cycle.name, cycle.name.replace("-", "–"))


def _runs(years: Sequence[int]) -> str:
    """Such as "1999–2004 and 2007–2008"."""
    starts = [year for year in sorted(years) if year - 1 not in years]
    ends = [year for year in sorted(years) if year + 1 not in years]
    return series(f"{a}–{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))
