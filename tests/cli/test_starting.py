"""Commands wait for a daemon that is starting, so the manual's blocks can be pasted whole."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import suppress

import pytest

from overlayd.testbed.files import free_ports
from tests.processes import OVERLAYD, PATIENCE, daemons, overlayd_after, wait_until
from tests.test_examples import ROOT

__all__ = ["daemons"]

# As on a slow machine, where the daemon listens well after the next command has begun.
SLOW = overlayd_after("import sys, time", "time.sleep(1.5 * (sys.argv[1] == 'run'))")


def block(page, language, holding):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return next(text for text in blocks if holding in text)


@pytest.fixture
def paste(tmp_path):
    """Runs lines in a shell with a folder of its own. Variables move the daemon to free loopback ports."""
    shells, ports = [], free_ports()

    def paste(name, lines, **variables):
        (tmp_path / name).mkdir(exist_ok=True)
        addresses = {f"OVERLAYD_{key}": f"127.0.0.1:{next(ports)}" for key in ("LISTEN", "HTTP")}
        script = f'set -e\noverlayd() {{ {shlex.join(SLOW)} "$@"; }}\n{lines}'
        environ = os.environ | addresses | variables
        with (tmp_path / name / "out").open("w") as out:
            shell = subprocess.Popen(
                ["bash", "-c", script],
                cwd=tmp_path / name,
                env=environ,
                stdin=subprocess.DEVNULL,
                stdout=out,
                start_new_session=True,
            )
        shells.append(shell)
        return shell, addresses

    yield paste
    for shell in shells:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_the_quick_start(paste, tmp_path, daemons):
    text = block("README.md", "sh", "init --name studio").replace(":5000", f":{daemons.port()}")
    studio, paris, _ = text.split("\n# On ")
    film = "ffmpeg -v error -f lavfi -i testsrc=duration=60:size=64x48 film.mp4\n"
    shell, addresses = paste("studio", film + studio)
    wait_until((tmp_path / "studio/overlayd.yaml").exists, "the first host's files")
    stand_ins = "ssh() { cat ../studio/overlay.key; }\nffplay() { head -c 18800 > played; }\n"
    viewer, _ = paste("paris", f"{stand_ins}# {paris}", OVERLAYD_JOIN=addresses["OVERLAYD_LISTEN"])
    assert (viewer.wait(PATIENCE), shell.poll()) == (0, None)
    assert (tmp_path / "paris/played").read_bytes()[::188] == b"\x47" * 100


def test_the_first_topic(paste, tmp_path):
    (tmp_path / "exchange").mkdir()
    (tmp_path / "exchange/exchange.yaml").write_text(block("docs/guides/topics.md", "yaml", "topics:"))
    shell, _ = paste("exchange", block("docs/guides/topics.md", "sh", "overlayd run"))
    assert shell.wait(PATIENCE) == 0
    wait_until(lambda: '"IBM"' in (tmp_path / "exchange/out").read_text(), "the message")


@pytest.mark.long
def test_a_command_waits_for_a_daemon_that_listens_to_join(daemons):
    daemons.command = overlayd_after("from overlayd.daemon import http", f"http.STARTING_TIME = {PATIENCE}")
    listen = f"127.0.0.1:{daemons.port()}"
    member = daemons.start({"name": "b", "join": listen}).wait_for("/healthz")
    with subprocess.Popen(
        [*OVERLAYD, "topics", "--json", "--http", member.url], stdout=subprocess.PIPE
    ) as asking:
        daemons.command = SLOW
        daemons.start({"name": "a", "listen": listen, "topics": {"prices": {}}})
        assert b'"prices"' in asking.stdout.read()


def test_a_daemon_that_has_long_failed_to_join_is_not_waited_for(daemons):
    daemons.command = overlayd_after("from overlayd.daemon import http", "http.STARTING_TIME = 0")
    member = daemons.start({"name": "b", "join": f"127.0.0.1:{daemons.port()}"}).wait_for("/healthz")
    assert member.call("GET", "/v1/started") == (200, {"joined": False})
