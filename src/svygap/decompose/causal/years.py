"""`person_years`: follow-up times as one row for each year at risk."""

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.design.deaths import require_known_events
from svygap.design.labelling import Labels
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.formula.expression import Expression
from svygap.registry import limits

_ROUNDING = 1e-9
_LABELS = {"year": "Year of follow-up", "exposure": "Years at risk", "attained_age": "Attained age"}
_LONGEST = 130


def person_years(
    data: pd.DataFrame,
    *,
    duration: str,
    event: str,
    age: str | None = None,
    subject: str = "subject",
) -> pd.DataFrame:
    """Expand a table of people into one row for each person and year of follow-up.

    The rows keep every column, and gain `year` (from 0), `exposure` (the part of the year at risk)
    and, with `age`, `attained_age`. The event is 1 only in the year in which it happened. Someone
    without follow-up keeps one row with a missing event, so that no PSU leaves the design.

    Parameters
    ----------
    data
        A table with a row for each person. Build the design on the table that is returned.
    duration
        The follow-up in years: a column, or an expression such as ``"months / 12"``.
    event
        The 0/1 column that says whether follow-up ended in the event.
    age
        The column of ages at entry. Years then end at birthdays.
    subject
        The column that identifies people. If there is none of this name, it is made.

    Examples
    --------
    >>> import pandas as pd, svygap as sg
    >>> people = pd.DataFrame({"age": [60], "months": [30], "died": [1]})
    >>> years = sg.person_years(people, duration="months / 12", event="died", age="age")
    >>> years[["attained_age", "exposure", "died"]].to_numpy().tolist()
    [[60.0, 1.0, 0.0], [61.0, 1.0, 0.0], [62.0, 0.5, 1.0]]
    """
    people = _with_subject(columns.own_frame(data).reset_index(drop=True), subject)
    added = ["year", "exposure", *(["attained_age"] if age is not None else [])]
    if taken := [name for name in added if name in people.columns]:
        raise SvygapError(f"The data already have {listing(taken)}, which this adds. Rename it.")
    length = columns.numbers(Expression(duration, people.columns).evaluate(people), "The duration")
    ended = columns.indicator(
        columns.column(people, event, "event column"), f"The event {quoted(event)}"
    )
    require_known_events([Expression.of_column(event)], np.isnan(ended), length, people)
    entry = np.zeros(len(people))
    if age is not None:
        entry = columns.numbers(columns.column(people, age, "age column"), f"The age {quoted(age)}")
    problems = {
        "is negative": (length < 0, "Correct those values."),
        f"is over {_LONGEST} years": (length > _LONGEST, "Give it in years, as in 'months / 12'."),
        "is zero although the event happened": (
            (length == 0) & (ended == 1),
            "Give those people some time at risk, as in 'maximum(months, 0.5) / 12'.",
        ),
    }
    for problem, (bad, remedy) in problems.items():
        if bad.any():
            raise SvygapError(
                f"The duration {duration} {problem} in {counted(bad.sum(), 'row')}. {remedy}"
            )

    followed = (length > 0) & np.isfinite(entry + ended)
    entry, length = np.where(followed, entry, np.nan), np.where(followed, length, np.nan)
    spanned = np.ceil(entry + length - _ROUNDING) - np.floor(entry)
    counts = np.fmax(spanned, 1).astype(np.intp)
    limits.PERSON_YEARS.require(
        "The table", rows=counts.sum(), columns=people.shape[1] + len(added)
    )
    with limits.computing("person_years"):
        years = _expanded(
            people, counts, entry, length, np.where(followed, ended, np.nan), event, age
        )
    years.attrs["person_years"] = subject
    return years


def _expanded(
    people: pd.DataFrame,
    counts: Integers,
    entry: Floats,
    length: Floats,
    ended: Floats,
    event: str,
    age: str | None,
) -> pd.DataFrame:
    """`counts` rows for each person."""
    person = np.repeat(np.arange(len(people)), counts)
    year = np.arange(len(person)) - (np.cumsum(counts) - counts)[person]
    start = np.floor(entry)[person] + year
    years = people.iloc[person].reset_index(drop=True)
    labels = {**Labels.carried_by(people).current, **_LABELS}
    years.attrs["labels"] = labels | (
        {event: f"{labels[event]} in the year"} if event in labels else {}
    )
    years[event] = ended[person] * (year == counts[person] - 1)
    years["year"] = year
    years["exposure"] = np.minimum(start + 1, (entry + length)[person]) - np.maximum(
        start, entry[person]
    )
    if age is not None:
        years["attained_age"] = start
    return years


def is_person_years(data: pd.DataFrame) -> bool:
    """Whether a table has the columns that `person_years` adds, with several years in them."""
    return "exposure" in data and "year" in data and {0, 1} <= set(data["year"].dropna().unique())


def _with_subject(people: pd.DataFrame, subject: str) -> pd.DataFrame:
    if subject not in people.columns:
        people[subject] = np.arange(1, len(people) + 1)
    labels = columns.column(people, subject, "subject column")
    if bad := int((labels.duplicated() | columns.is_missing(labels)).sum()):
        raise SvygapError(
            f"{quoted(subject)} is missing or repeated in {counted(bad, 'row')}, but the table "
            "must have one row for each person."
        )
    return people
