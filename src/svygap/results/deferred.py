"""Parts of a result that few users ask for, and that take time to compute."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from svygap.registry import limits

Part = TypeVar("Part")


@dataclass(frozen=True)
class Deferred(Generic[Part]):
    """A part of a result that is computed when it is first asked for."""

    compute: Callable[[], Part]

    @cached_property
    def value(self) -> Part:
        function = getattr(self.compute, "func", self.compute)
        with limits.computing(getattr(function, "__name__", "").strip("_").replace("_", " ")):
            return self.compute()
