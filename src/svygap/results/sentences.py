"""Small pieces of English."""

import re
from collections.abc import Iterable, Sequence

_NAMES = frozenset(
    """
    African Alaska American Asian Black Caucasian Chinese Cuban Dominican English European Filipino
    French Hawaiian Hispanic Indian Japanese Korean Latin Latina Latino Latinx Mexican Native
    Pacific Puerto Spanish Vietnamese White Catholic Christian Jewish Muslim Medicaid Medicare
    Medigap Mediterranean Alzheimer Apgar Barthel Charlson Crohn Elixhauser Framingham Friedewald
    Gini Glasgow Gleason Hodgkin Katz Kessler Likert Lyme Pap Parkinson Tanner Townsend
    """.split()  # noqa: SIM905
)
_AFTER_A_NAME = re.compile(
    r"class|criteria|disease|equation|grade|index|scale|score|stage|syndrome|test"
)
_COMMON = re.compile(
    r"Blood|Diet|Disease|Food|Health|Heart|Income|Kidney|Liver|Lung|Pain|Risk|Sleep|Stress|Symptom|"
    r"Total|Cancer|Tumou?r|Wealth|\w+(?:[st]ion|[ielrc]ty|ness|ment|ive|[ci]al|ic|ary)"
)
"""Words that are no one's name, though they stand before "score" or "disease"."""

_UNIT = (
    r"(?:year|month|week|day|hour|minute|dollar|pound)s|inches|%|mm ?Hg|kcal|[kmµμ]?g|[cm]?m|"
    r"(?:[kmµμunp]?(?:g|mol)|I?U|mL|kcal)/[\w²./ *^]+"
)
_WITH_UNIT = re.compile(rf"(.+?)(?:, ({_UNIT})| \(({_UNIT})\))")


def without_unit(label: str) -> tuple[str, str]:
    """Such as "Age" and "years", for "Age, years" or "Age (years)". Most labels have no unit."""
    found = _WITH_UNIT.fullmatch(label)
    return (found[1], found[2] or found[3]) if found else (label, "")


def series(items: Iterable[str], last: str = "and") -> str:
    """Such as "a, b and c", with semicolons if the items would otherwise run together."""
    *others, final = list(items) or [""]
    if not others:
        return final
    if any(", " in item for item in (*others, final)):
        return f"{'; '.join(others)}; {last} {final}"
    comma = "," * any(f" {last} " in item for item in (*others, final))
    return f"{', '.join(others)}{comma} {last} {final}"


def capitalised(text: str) -> str:
    """With a capital, unless the first word has its own spelling, as eGFR and age_group have."""
    first = text.partition(" ")[0]
    return text[:1].upper() + text[1:] if first.islower() and "_" not in first else text


def with_capitals(texts: Sequence[str]) -> Sequence[str]:
    """Symbols such as p, df and log(x) stay as they are, as do texts that only case tells apart."""
    raised = [re.sub(r"^[a-z]{3,}(?![\w(\[])", lambda word: word[0].title(), t) for t in texts]
    return raised if len(set(raised)) == len(set(texts)) else texts


def running(label: str) -> str:
    """A label within a sentence: without its capital, unless that may belong to a name."""
    if " × " in label:
        return " × ".join(map(running, label.split(" × ")))
    name, unit = without_unit(label)
    label = f"{name} ({unit})" if unit else label
    first, second, *_ = *re.split(r"[ ,:/-]", label, maxsplit=2), ""
    is_word = len(first) > 1 and first.isalpha() and first.istitle()
    is_name = (
        (first in _NAMES and not re.match("White (blood|cell)", label))
        or (second.istitle() and len(second) > 1 and first != "Non")
        or (_AFTER_A_NAME.fullmatch(second) and not _COMMON.fullmatch(first))
    )
    return label[0].lower() + label[1:] if is_word and not is_name else label
