import shlex
from typing import NamedTuple

import pytest

from svygap.cli.app import execute


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def svygap(capsys):
    """Runs a command line in this process. Further words, such as paths, need no quoting."""

    def run(line, *more):
        status = execute([*shlex.split(line), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return run
