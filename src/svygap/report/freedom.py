"""The degrees of freedom that a result's rows use, which need not be those of its design."""

import re
from dataclasses import replace

import pandas as pd

from svygap.results.result import Result

_STATED = re.compile(r"[^\s,]+( to \S+)? degrees? of freedom( \(first imputation\))?")


def degrees_used(tidy: pd.DataFrame) -> str:
    """Such as "15 degrees of freedom", or "3 to 15 degrees of freedom"."""
    df = tidy["df"][tidy["estimate"].notna()].dropna()
    span = " to ".join(dict.fromkeys(degrees_text(end) for end in (df.min(), df.max())))
    return "" if df.empty else f"{span} {'degree' if span == '1' else 'degrees'} of freedom"


def degrees_text(df: float) -> str:
    return f"{df:.1f}".removesuffix(".0").replace("inf", "infinite").replace("nan", "-")


def with_degrees_used(result: Result) -> Result:
    """The result, with the degrees of freedom of its own rows in the fact "Variance"."""
    about, used = result._about, degrees_used(result.tidy())
    facts = tuple(
        (name, _STATED.sub(used, text, count=1) if name == "Variance" and used else text)
        for name, text in about.facts
    )
    return replace(result, _about=replace(about, facts=facts))
