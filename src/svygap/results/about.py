"""What a result says of itself besides its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Specification:
    """An analysis as it was asked for: the function, and its arguments other than the data."""

    analysis: str
    options: Mapping[str, object]
    """As plain values that can be compared, with the defaults filled in."""
