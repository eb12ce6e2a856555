"""Matching the age bands of a table, such as "45-54 years", to the levels of a standard."""

import math
import re

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers
from svygap.errors import Notes, SvygapError, listing, quoted
from svygap.estimate.descriptive.standard import Standard, level_of
from svygap.labels import Label

Span = tuple[float, float]
"""The ages from the first number up to, but not including, the second."""


def in_age_order(labels: list[Label]) -> list[Label]:
    """Youngest first if every label reads as a span of ages, and otherwise as they are."""
    spans = [_span(label) for label in labels]
    if None in spans:
        return labels
    return sorted(labels, key=lambda label: _span(label) or ())


def match_standard(bands: list[Label], standard: Standard, notes: Notes) -> tuple[Integers, Floats]:
    """The level that holds each band, among the levels that hold any, and those levels' shares."""
    levels = list(standard.shares.index)
    places = np.array([_place(band, levels) for band in bands])
    if outside := [band for band, place in zip(bands, places, strict=True) if place < 0]:
        raise SvygapError(
            f"The standard does not cover the age bands {listing(outside)}; its levels are "
            f"{listing(levels, most=20)}. Each band must be a level or lie within one. Give a "
            "standard for these bands, or leave the others out of the data."
        )
    used, codes = np.unique(places, return_inverse=True)
    if unused := [level for place, level in enumerate(levels) if place not in used]:
        notes.warn(
            "ages_lacking",
            f"The data have no ages {listing(unused)}, so the standard is rescaled over its other "
            "levels. The rates are not comparable with rates standardised over all of them.",
        )
    for place in used:
        inside, whole = [bands[i] for i in np.flatnonzero(places == place)], levels[place]
        if (wanted := _span(whole)) and not _fills(inside, wanted):
            notes.warn(
                "ages_misfit",
                f"The age bands do not fill the standard's level {quoted(whole)} exactly once, yet "
                "they get its whole share. Check that the bands and the standard belong together.",
            )
    shares = standard.shares.to_numpy()[used]
    return codes, shares / shares.sum()


def _place(band: Label, levels: list[Label]) -> int:
    place, span = level_of(band, levels), _span(band)
    if place >= 0 or span is None:
        return place
    for place, level in enumerate(levels):
        if (whole := _span(level)) and whole[0] <= span[0] and span[1] <= whole[1]:
            return place
    return -1


def _fills(bands: list[Label], whole: Span) -> bool:
    """Whether the bands tile the whole. A plain number is a first age, and has no known end."""
    spans = sorted(span for span in map(_span, bands) if span)
    if not spans:
        return whole[0] in bands
    starts, ends = zip(*spans, strict=True)
    return [*starts, whole[1]] == [whole[0], *ends]


def _span(label: Label) -> Span | None:
    """Read "20-39", "[20, 40)", "85+ years", "< 1 year", "7 years" or a left-closed interval."""
    if isinstance(label, pd.Interval):
        return (label.left, label.right) if label.closed == "left" else None
    if not isinstance(label, str):
        return None
    text = re.sub(r"\s|years?|yrs?", "", label.casefold())
    if found := re.fullmatch(r"(\d+)(?:[-–]|to)(\d+)", text):
        return int(found[1]), int(found[2]) + 1
    if found := re.fullmatch(r"\[(\d+),(\d+|inf)\)", text):
        return int(found[1]), float(found[2])
    if found := re.fullmatch(r"(\d+)(?:\+|andover|andolder)", text):
        return int(found[1]), math.inf
    if found := re.fullmatch(r"(?:<|under)(\d+)", text):
        return 0, int(found[1])
    return (int(text), int(text) + 1) if text.isdecimal() and "y" in label.casefold() else None
