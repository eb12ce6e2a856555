"""The entry point. Heavy modules are imported only once the flags are read, to keep help quick."""

import os
import signal
import sys
from collections.abc import Sequence
from typing import Any

from svygap.cli.flags import parser
from svygap.cli.remedies import with_counterparts
from svygap.errors import SvygapError
from svygap.registry.options import RequestError

FAILED, BAD_REQUEST, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def main() -> None:
    """Run the `svygap` command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # A scheduler's signal then unwinds as Ctrl-C does, which puts an earlier report back.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(execute(sys.argv[1:]))


def execute(words: Sequence[str]) -> int:
    """Run one command line, and return the exit status."""
    try:
        _dispatch(vars(parser().parse_args(words or ["--help"])))
        sys.stdout.flush()
    except SvygapError as error:
        in_file = "run" in words[:1]
        for note in getattr(error, "__notes__", ()):
            print(f"Note: {with_counterparts(note, in_file=in_file)}", file=sys.stderr)
        if isinstance(error, RequestError):
            return _stop(str(error), BAD_REQUEST)
        return _stop(with_counterparts(str(error), in_file=in_file), FAILED)
    except KeyboardInterrupt:
        return _stop("Interrupted.", INTERRUPTED)
    except MemoryError:
        return _stop("Out of memory. Read fewer columns, or ask for fewer estimates.", FAILED)
    except BrokenPipeError:
        # Python would flush again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        return _stop(f"{error.filename or 'Input or output failed'}: {error.strerror}.", FAILED)
    return 0


def _dispatch(given: dict[str, Any]) -> None:
    if given["command"] == "demo":
        from svygap.cli import demo

        print(demo.write_starter(given["write"]) if "write" in given else demo.demonstration())
    else:
        from svygap.cli import commands

        (commands.run_file if given["command"] == "run" else commands.analyse)(given)


def _stop(message: str, status: int) -> int:
    print(f"svygap: {message}", file=sys.stderr)
    return status
