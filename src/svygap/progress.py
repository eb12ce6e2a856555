"""One line on standard error that says what is running, once that has taken two seconds.

It is drawn with carriage returns alone, which terminals and notebooks both understand. No stream is
replaced and no cursor hidden, so there is nothing to put back however the work ends.
"""

import shutil
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TextIO, TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_BAR_WIDTH = 20


@dataclass(eq=False)
class Step:
    """A piece of work, of which `done` parts out of `total` are finished if it has parts."""

    description: str
    total: int = 0
    done: int = 0


class _Line:
    """The steps that one thread is in, from the outermost, as a line that a second one redraws."""

    def __init__(self, stream: TextIO) -> None:
        self.owner, self.steps = threading.get_ident(), list[Step]()
        self.lock, self.closed = threading.RLock(), threading.Event()
        self._stream, self._start, self._shown = stream, time.monotonic(), 0
        self._due = self._start + _QUIET_SECONDS

    def keep_drawn(self) -> None:
        while not self.closed.wait(max(self._due - time.monotonic(), 0.01)):
            self.draw()

    def draw(self) -> None:
        with self.lock:
            now, steps = time.monotonic(), list(self.steps)
            if steps and now >= self._due and not self.closed.is_set():
                self._due = now + _REDRAW_SECONDS
                self._write(_text(steps, now - self._start))

    def erase(self) -> None:
        with self.lock:
            if self._shown:
                self._write("")

    def _write(self, text: str) -> None:
        # A line that wrapped could not be erased.
        text = text[: shutil.get_terminal_size().columns - 1]
        width = self._shown = max(self._shown, len(text))
        with suppress(OSError, ValueError):  # The terminal may have gone.
            self._stream.write(f"\r{text:{width}}\r")
            self._stream.flush()
        self._shown = len(text)


_lines: dict[str, _Line] = {}
"""The one line, if there is any. `setdefault` gives it to one thread only."""


@contextmanager
def step(description: str) -> Iterator[None]:
    """Show this while it runs. The line is the first thread's, and other threads show nothing."""
    with _opened(), _within(Step(description)):
        yield


def tracked(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    """The items, counted on the line of the step that they are in.

    They open none, since an error in the loop over them need not end this generator.
    """
    with _within(own := Step(description, total)):
        for item in items:
            yield item
            own.done += 1


@contextmanager
def paused() -> Iterator[None]:
    """Keep the line out of the way of other output."""
    if (line := _lines.get("stderr")) is None:
        yield
        return
    with line.lock:
        line.erase()
        yield


@contextmanager
def _opened() -> Iterator[None]:
    if _lines or not _is_watched():
        yield
        return
    line = _Line(sys.stderr)
    try:
        if _lines.setdefault("stderr", line) is line:
            with suppress(RuntimeError):  # No thread is to be had.
                threading.Thread(target=line.keep_drawn, daemon=True).start()
        yield
    finally:
        line.closed.set()
        if _lines.get("stderr") is line:
            del _lines["stderr"]
        line.erase()


@contextmanager
def _within(own: Step) -> Iterator[None]:
    line = _lines.get("stderr")
    if line is None or line.owner != threading.get_ident():
        yield
        return
    line.steps.append(own)
    try:
        line.draw()
        yield
    finally:
        line.steps.remove(own)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and this is no worker's process."""
    processes = sys.modules.get("multiprocessing")
    if processes is not None and processes.current_process().name != "MainProcess":
        return False
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


def _text(steps: list[Step], seconds: float) -> str:
    """'mean: replicates [#####---------------] 25% 0:12'. Without parts, a mark goes round."""
    inner = next((each for each in steps if each.total > 1), steps[-1])
    title = ": ".join(dict.fromkeys([steps[0].description, inner.description]))
    if inner.total > 1:
        share = inner.done / inner.total
        bar = f"[{'#' * int(share * _BAR_WIDTH):-<{_BAR_WIDTH}}] {int(100 * share)}%"
    else:
        bar = f"[{'-' * (int(5 * seconds) % (_BAR_WIDTH - 2)) + '###':-<{_BAR_WIDTH}}]"
    return f"{title} {bar} {int(seconds // 60)}:{int(seconds % 60):02}"
