"""`read_wonder`: the tables that CDC WONDER exports."""

import csv
import io
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from svygap.data.encoding import decode
from svygap.errors import SvygapError, quoted, warn
from svygap.inequality.incomplete import MARKS, marked

_FLAGS = ("Suppressed", "Unreliable", "Not Applicable", "Missing", "Not Available")
_FLAGGED = re.compile(rf"(?P<value>.*?)\s*\(?(?P<flag>{'|'.join(_FLAGS)})\)?", re.IGNORECASE)
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_COUNTS = ("Deaths", "Count", "Births", "Cases", "Population")

Line = tuple[int, list[str]]
"""A line's number and its cells."""


def read_wonder(path: str | os.PathLike[str], *, encoding: str | None = None) -> pd.DataFrame:
    """Read an export of CDC WONDER, separated by tabs or commas, under WONDER's column names.

    Rows of totals are left out. A cell such as "Suppressed", "Unreliable" or "Not Applicable" is
    missing, never zero, and a column such as "Deaths Flag" keeps the word. Codes stay text, so
    that "01" keeps its zero, but years are numbers. The footer, which gives the query and the
    threshold for suppression, is in ``attrs["notes"]``. Other `attrs` tell `fit_rates` of partial
    and provisional periods, and of rows that WONDER left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from svygap.data.wonder import read_wonder
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "made_up.csv")
    ...     _ = path.write_text("Notes,Year,Deaths\\n,2020,12\\n,2021,Suppressed")
    ...     read_wonder(path)["Deaths"].tolist()
    [12.0, nan]
    """
    path = Path(path).expanduser()
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SvygapError(f"Cannot read {path}: {error.strerror}.") from None
    header, lines = _split(decode(raw, path.name, encoding), path.name)
    end = next((i for i, (_, cells) in enumerate(lines) if _starts_footer(cells)), len(lines))
    for line in lines[:end]:
        _check_width(header, line, path.name)
    rows = [(number, cells) for number, cells in lines[:end] if not _is_total(header, cells)]
    if not rows:
        raise SvygapError(f"{path.name} has no rows of data. Its query may have found nothing.")
    for number, cells in lines[end:]:
        if len(cells) >= len(header) and all(cells[1 : len(header)]) and len(header) > 3:
            raise SvygapError(
                f"{path.name} has more data on line {number:,}, after its notes. Read each export "
                "from its own file, and join the tables with pandas.concat."
            )

    table: dict[str, pd.Series] = {}
    for place, name in enumerate(header):
        cells = pd.Series({number: row[place] for number, row in rows}, dtype=object)
        is_notes = name.casefold() == "notes"
        if is_notes and not any(cells):
            continue
        is_label = is_notes or _is_key(name, header)
        table |= {name: _labels(name, cells)} if is_label else _measure(name, cells, path.name)
    frame = pd.DataFrame(table).reset_index(drop=True)
    frame.attrs["notes"] = "\n".join(" ".join(filter(None, cells)) for _, cells in lines[end:])
    footer = " ".join(frame.attrs["notes"].split())
    totals = [dict(zip(header, c, strict=False)) for _, c in lines[:end] if _is_total(header, c)]
    hidden = _hidden_rows(frame, totals, footer)
    frame.attrs |= {key: _periods(frame, key) for key in MARKS} | {"hidden_rows": bool(hidden)}
    if hidden:
        warn("hidden_rows", f"{path.name} was exported {hidden}")
    if not any(frame.attrs[key] for key in MARKS) and (last := _unlabelled_end(frame, footer)):
        warn(
            "partial_period",
            f"{path.name} sums over a partial year, whose deaths end on {last}, so its rates are "
            "too low. Export it again without that year, or grouped by year.",
        )
    return frame


def _hidden_rows(frame: pd.DataFrame, totals: list[dict[str, str]], footer: str) -> str | None:
    """Which rows are absent and how to get them, if the footer or a row of totals shows any."""
    remedy = "Show Suppressed Values and Show Zero Values ticked"
    if "too long to be displayed" in footer:
        return (
            "without its zero and suppressed rows, which WONDER hides in a long result, so sums "
            f"over its rows are too low. Export it in parts, such as by state, with {remedy}, and "
            "join the tables with pandas.concat."
        )

    def is_off(option: str) -> bool:
        return bool(re.search(rf"Show {option}( Values)?: (False|Disabled)", footer))

    def falls_short(name: str) -> bool:
        stated = pd.to_numeric([row[name].replace(",", "") for row in totals], errors="coerce")
        return bool(frame[name].notna().all() and (stated > frame[name].sum()).any())

    short = {name.title() for name in frame if name.title() in _COUNTS and falls_short(name)}
    withheld = short - {"Population"} or "suppression constraints" in footer
    if re.search(r"[Rr]ows with suppressed [^.]* hidden", footer) or (
        is_off("Suppressed") and withheld
    ):
        return (
            "without its suppressed rows, so sums over its rows are too low. Export it again with "
            f"{remedy}."
        )
    zeros = re.search(r"[Rr]ows with zero [^.]* hidden", footer) or (is_off("Zero") and short)
    if zeros and "Population" in map(str.title, frame):
        return (
            "without its zero rows, so populations summed over its rows are too low, and rates "
            f"from them too high. Export it again with {remedy}."
        )
    return None


def _periods(frame: pd.DataFrame, key: str) -> list[str]:
    """The labels that bear one of the `MARKS`, and their codes."""
    found: set[str] = set()
    names = {name.title(): name for name in frame}
    for title, name in names.items():
        if code := names.get(f"{title} Code"):
            rows = frame.loc[marked(frame[name], key), [name, code]]
            found.update(map(str, rows.to_numpy().ravel()))
    return sorted(found)


def _unlabelled_end(frame: pd.DataFrame, footer: str) -> str | None:
    """The last day of the data, if rows that name no period include the year that it cuts."""
    end = re.search(r"occurring through ((?!December 31)\w+ \d+, (\d{4}))", footer)
    if not end or any(re.search(r"\b(Year|Month|Week) Code", name.title()) for name in frame):
        return None
    chosen = re.search(r"\b(Year/Month|MMWR Week|Year): (.*?) Group By:", footer)
    if not chosen:
        return end[1]
    whole_year = re.search(rf"(^|; ){end[2]}\b", chosen[2])
    return end[1] if whole_year or MARKS["partial_periods"].search(chosen[2]) else None


def _split(text: str, name: str) -> tuple[list[str], list[Line]]:
    """The header, which starts with "Notes" or pairs a column with its code, and what follows."""
    for delimiter in "\t,;":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        lines = [line for line in lines if any(line[1])]
        for index, (_, cells) in enumerate(lines[:20]):
            names = [cell.casefold() for cell in cells if cell]
            if any(f"{n} code" in names for n in names) or (names[0] == "notes" and names[1:]):
                width = max(place for place, cell in enumerate(cells) if cell) + 1
                if len(set(cells[:width])) < width:
                    raise SvygapError(f"{name} has several columns of one name. Rename them.")
                return cells[:width], lines[index + 1 :]
    raise SvygapError(
        f"{name} is not an export of CDC WONDER: it has no header that starts with 'Notes'. Save "
        "the results with WONDER's Export button, or open other tables with svygap.read()."
    )


def _is_key(name: str, header: list[str]) -> bool:
    """WONDER gives each variable that it groups by twice, as "Sex" and "Sex Code"."""
    return name.casefold().endswith(" code") or f"{name} code".casefold() in map(
        str.casefold, header
    )


def _starts_footer(cells: list[str]) -> bool:
    first = next(filter(None, cells))
    return first == "---" or first.startswith("Dataset:")


def _check_width(header: list[str], line: Line, name: str) -> None:
    number, cells = line
    if len(cells) < len(header) or any(cells[len(header) :]):
        raise SvygapError(
            f"Line {number:,} of {name} has {len(cells)} cells where the header has {len(header)}. "
            "The file was cut short or edited; export it again."
        )


def _is_total(header: list[str], cells: list[str]) -> bool:
    """A total says so under "Notes", and has neither label nor code for what it sums over."""
    row = dict(zip(map(str.casefold, header), cells, strict=False))
    summed = any(not cell and row.get(f"{key} code") == "" for key, cell in row.items())
    return summed or row.get("notes", "").casefold() == "total"


def _labels(name: str, cells: pd.Series) -> pd.Series:
    if re.search(r"(?i)year( code)?$", name) and cells.str.fullmatch(r"\d{4}(\.0)?").all():
        return cells.astype(float).astype(np.int64)
    return pd.Series([cell or None for cell in cells], index=cells.index)


def _measure(name: str, cells: pd.Series, file: str) -> dict[str, pd.Series]:
    """A column of numbers, and one of flags if any cell has one. Plain text stays text."""
    values, flags, unread, is_count = [], [], [], name.title() in _COUNTS
    for number, cell in cells.items():
        found = _FLAGGED.fullmatch(cell)
        text = (found["value"] if found else cell).removesuffix("%").strip()
        flags.append(found["flag"].title() if found else None)
        # A count is whole, so its commas can only part thousands; a rate's might be decimal.
        if _THOUSANDS.fullmatch(text) and (is_count or "." in text):
            text = text.replace(",", "")
        is_ambiguous = is_count and re.fullmatch(r"\d+\.\d{3}", text)
        is_number = bool(_NUMBER.fullmatch(text)) and not is_ambiguous
        values.append(float(text) if is_number else np.nan)
        if text and not is_number:
            unread.append((number, cell))
    numbers = pd.Series(values, index=cells.index)
    if unread:
        if numbers.isna().all() and not re.search(rf"\b({'|'.join(_COUNTS)}|Rate)\b", name.title()):
            return {name: _labels(name, cells)}
        raise SvygapError(
            f"Line {unread[0][0]:,} of {file} has {quoted(unread[0][1])} under {quoted(name)}, "
            "which is not a number as WONDER writes them. Use the file as it was exported."
        )
    is_whole = cells.str.fullmatch(r"[\d,]+").all()
    table = {name: numbers.astype(np.int64) if is_whole else numbers}
    if any(flags):
        table[f"{name} Flag"] = pd.Series(flags, index=cells.index)
    return table
