"""Real daemons on shaped links."""

import json
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from overlayd.config.loader import load_config, load_scenario
from tests.cli.test_testbed import Run, is_running
from tests.netns.waiting import delivered, wait_for_state
from tests.processes import PATIENCE, fetch, wait_for_rates, wait_until

pytestmark = pytest.mark.netns

ONE_LINK = {"links": {"l": {"capacity": "1M"}}, "flows": {"f": {"from": "a", "to": "b", "route": ["l"]}}}


@pytest.fixture
def run(able_machine, tmp_path):
    started = Run(tmp_path, ONE_LINK, ["--netns"])
    with started.process:
        yield started
        started.process.kill()


def namespaces_in_use():
    """Those that any process is in, or has open."""
    found = set()
    for pid in psutil.pids():
        with suppress(OSError):
            for link in (Path(f"/proc/{pid}/ns/net"), *Path(f"/proc/{pid}/fd").iterdir()):
                with suppress(OSError):
                    found.add(str(link.readlink()))
    return found


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_is_left_however_it_ends(able_machine, request, ending):
    def outside():
        return (
            socket.if_nameindex(),
            Path("/proc/net/route").read_text(),
            sorted(Path("/run/netns").glob("*")),
        )

    before = outside()
    run = request.getfixturevalue("run")
    daemons = run.daemons()
    made = {str(Path(f"/proc/{daemon.pid}/ns/net").readlink()) for daemon in daemons}
    assert len(made - {str(Path("/proc/self/ns/net").readlink())}) == 2
    assert outside() == before
    run.process.send_signal(ending)
    assert run.process.wait(PATIENCE) == (-ending if ending == signal.SIGKILL else 0)
    wait_until(lambda: not any(map(is_running, daemons)), "the daemons to end")
    wait_until(lambda: not made & namespaces_in_use(), "the namespaces to go")
    assert outside() == before


def test_hosts_can_be_reached_and_entered_from_outside(run):
    wait_for_rates({"f": 1e6}, *run.urls())
    for host in run.hosts().values():
        assert host["http"].startswith("http://127.0.0.1:")
        assert fetch(f"{host['http']}/readyz")[0] == 200
        command = ["nsenter", f"--net={host['netns']}", "ip", "-json", "address", "show", "eth0"]
        (interface,) = json.loads(subprocess.check_output(command, timeout=PATIENCE))
        assert [entry["local"] for entry in interface["addr_info"]] == [host["address"]]
    run.process.terminate()
    assert run.result()["links"]["l"]["kernel"].keys() >= {"dropped_share", "queue_delay_p95"}


@pytest.mark.parametrize(("transport", "ipv6"), [("udp", True), ("tcp", False)])
async def test_events_reshape_links_and_restart_hosts(shaped, transport, ipv6):
    events = [
        {"at": 0.1, "crash": "b"},
        {"at": 0.2, "restart": "b"},
        {"at": 0.3, "link": "l", "capacity": "3M"},
    ]
    testbed = await shaped(ONE_LINK | {"events": events}, transport=transport, ipv6=ipv6)
    await testbed.run_until(0.3)
    state = await wait_for_state(testbed, lambda state: delivered(state).get("f", 0) > 1.5e6)
    assert state["links"]["l"]["capacity"] == 3e6


async def test_with_discovery_the_report_keeps_the_true_links(shaped):
    testbed = await shaped(ONE_LINK, discover=True)
    coordinator = load_config(testbed.hosts["a"].config)
    assert (coordinator.discover, load_scenario(coordinator.scenario).links) == ("all", {})
    state = await wait_for_state(testbed, lambda state: state["discovered_links"])
    assert {name: link["capacity"] for name, link in state["links"].items()} == {"l": 1e6}
