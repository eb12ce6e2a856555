"""Small pieces of English."""

from collections.abc import Iterable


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
