"""Fetches one file. It takes its final name only when it is whole and of the kind expected."""

import contextlib
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from svygap.version import __version__

_TIMEOUT = (10.0, 60.0)
"""Seconds to wait for a connection, and then for each part of the answer."""
_PAUSES = (1.0, 4.0)
"""Seconds before each new attempt."""
_NOT_FOUND = (404, 410)
_TRY_LATER = (408, 429, 500, 502, 503, 504)
_XPT_RECORD = 80


class NoSuchFile(Exception):
    """The server has nothing of that name."""


class DownloadFailed(Exception):
    """The file may exist, but could not be had. The message says why."""


class _Interrupted(Exception):
    """A failure that another attempt may overcome."""


def download(address: str, target: Path) -> None:
    """Save what is at `address` as `target`, or raise and leave nothing behind."""
    # A name of its own, so that two processes can fetch the same file at once.
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        for pause in (*_PAUSES, None):
            try:
                _attempt(address, partial, target)
                return
            except _Interrupted as failure:
                if pause is None:
                    raise DownloadFailed(f"{failure} in {len(_PAUSES) + 1} attempts") from failure
                time.sleep(pause)
    except OSError as error:
        raise DownloadFailed(
            f"the cache cannot be written ({error.strerror}); SVYGAP_CACHE can name another folder"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def is_web_page(path: Path) -> bool:
    """Whether a file starts with markup, as none of NCHS's data files does."""
    with path.open("rb") as file:
        return file.read(4096).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"<")


def _attempt(address: str, partial: Path, target: Path) -> None:
    import requests

    headers = {"User-Agent": f"svygap/{__version__}", "Accept-Encoding": "identity"}
    try:
        with (
            partial.open("wb") as file,
            requests.get(address, headers=headers, stream=True, timeout=_TIMEOUT) as answer,
        ):
            _check_status(answer.status_code)
            size = answer.headers.get("Content-Length", "")
            with _progress(target.name, int(size) if size.isdigit() else None) as advance:
                # urllib3 raises if the body ends before its stated length or its last chunk.
                for part in answer.iter_content(1 << 16):
                    advance(file.write(part))
    except requests.exceptions.SSLError as error:
        raise DownloadFailed(
            "the server's certificate could not be verified; behind a proxy, set "
            "REQUESTS_CA_BUNDLE to your institution's certificates"
        ) from error
    except requests.RequestException as error:
        raise _Interrupted("the connection failed or timed out") from error
    # CDC answers a wrong name with status 200 and a web page.
    if is_web_page(partial):
        raise NoSuchFile
    if not _is_whole(partial, target.suffix):
        raise _Interrupted(f"the server sent no complete {target.suffix} file")
    partial.replace(target)


def _check_status(status: int) -> None:
    if status in _NOT_FOUND:
        raise NoSuchFile
    if status != 200:
        failure = _Interrupted if status in _TRY_LATER else DownloadFailed
        raise failure(f"the server answered with status {status}")


def _is_whole(path: Path, suffix: str) -> bool:
    if suffix == ".zip":
        # The list of members comes last in an archive.
        return zipfile.is_zipfile(path)
    content = path.read_bytes()
    if suffix == ".xpt":
        return content.startswith(b"HEADER RECORD") and len(content) % _XPT_RECORD == 0
    return content.lstrip()[:1].isdigit() and content.endswith(b"\n")


@contextlib.contextmanager
def _progress(name: str, size: int | None) -> Iterator[Callable[[int], None]]:
    """A bar in a terminal or a notebook, and nothing in a log."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("Downloading {task.description}"),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        task = bar.add_task(name, total=size)
        yield lambda count: bar.advance(task, count)
