import sys
from typing import NamedTuple

import pytest

from overlayd.cli.app import run_app
from overlayd.runtime import api_client


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def overlayd(monkeypatch, capsys, tmp_path):
    """Runs a command in this process and in an empty folder. An uncaught error fails the test."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["overlayd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            run_app()
        return Outcome(ended.value.code, *capsys.readouterr())

    # Where these tests find no daemon, none is starting.
    monkeypatch.setattr(api_client, "LISTEN_TIMEOUT", 0.1)
    monkeypatch.chdir(tmp_path)
    return run
