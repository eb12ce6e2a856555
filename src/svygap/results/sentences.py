"""Small pieces of English."""

import re
from collections.abc import Iterable

_NAMES = frozenset(
    {
        *("African", "American", "Asian", "Black", "Hispanic", "Latina", "Latino", "Mexican"),
        *("White", "English", "Spanish", "Medicaid", "Medicare", "Charlson", "Framingham"),
    }
)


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


def running(label: str) -> str:
    """A label within a sentence: without its capital, unless that seems to belong to a name."""
    first, second, *_ = *re.split(r"[ -]", label, maxsplit=2), ""
    is_word = len(first) > 1 and first.isalpha() and first.istitle()
    is_name = first in _NAMES or (second.istitle() and len(second) > 1)
    return label[0].lower() + label[1:] if is_word and not is_name else label
