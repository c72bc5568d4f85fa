"""The testbed and the demo, with real processes."""

import json
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from overlayd.cli.views.optimum import rates_in
from overlayd.config.host.controller import ControlSettings
from overlayd.config.loader import load_config, load_scenario
from overlayd.testbed.files import write_testbed
from tests.processes import OVERLAYD, PATIENCE, fetch, wait_for_rates, wait_until

ONE_FLOW = {"flows": {"f": {"from": "a", "to": "b", "max_rate": "1M"}}}


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Run:
    def __init__(self, folder, scenario, flags):
        self.folder = folder / "bed"
        (folder / "s.json").write_text(json.dumps(scenario))
        command = [*OVERLAYD, "testbed", folder / "s.json", "--dir", self.folder, "--json", *flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)

    def hosts(self):
        wait_until(lambda: (self.folder / "hosts.json").exists() or self.process.poll() is not None)
        return json.loads((self.folder / "hosts.json").read_text())

    def urls(self):
        return [host["http"] for host in self.hosts().values()]

    def daemons(self):
        return [psutil.Process(host["pid"]) for host in self.hosts().values()]

    def result(self):
        out, _ = self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0
        return json.loads(out)


@pytest.fixture
def testbed(tmp_path):
    runs = []

    def start(scenario, *flags):
        runs.append(Run(tmp_path, scenario, flags))
        return runs[-1]

    yield start
    for run in runs:
        run.process.kill()
        run.process.wait()
        run.process.stdout.close()


@pytest.mark.parametrize(
    ("transport", "names"), [("udp", ["no", "010", "Zürich"]), ("tcp", ["../x", "[bold]", "null"])]
)
@pytest.mark.long
def test_hosts_of_any_name_negotiate_and_end_with_the_testbed(testbed, tmp_path, transport, names):
    first, second, third = names
    flows = {
        "f": {"from": first, "to": second, "route": ["l"]},
        "g": {"from": second, "to": third, "route": ["l"], "parent": "f"},
    }
    run = testbed({"links": {"l": {"capacity": "4M"}}, "flows": flows}, "--transport", transport)
    assert {name: load_config(host["config"]).name for name, host in run.hosts().items()} == {
        n: n for n in names
    }
    assert [fetch(f"{url}/readyz")[0] for url in run.urls()] == [200] * 3
    assert {path.name for path in tmp_path.iterdir()} == {"s.json", "bed"}
    daemons = run.daemons()
    wait_for_rates({"f": 2e6, "g": 2e6}, *run.urls())
    run.process.send_signal(signal.SIGINT if transport == "udp" else signal.SIGTERM)
    assert rates_in(run.result()).keys() == {"f", "g"}
    assert not any(map(is_running, daemons))


def test_events_crash_and_restart_a_real_process(testbed):
    run = testbed(ONE_FLOW | {"events": [{"at": 0.1, "crash": "a"}, {"at": 0.5, "restart": "a"}]})
    log = run.folder / "a.log"
    wait_until(lambda: log.exists() and log.read_text().count("listening on") == 2, "the second start")
    wait_for_rates({"f": 1e6}, *run.urls())
    assert "stopping" not in log.read_text()
    assert set(run.daemons()) == set(psutil.Process(run.process.pid).children())


def test_no_daemon_outlives_a_killed_testbed(testbed):
    run = testbed(ONE_FLOW)
    daemons = run.daemons()
    run.process.kill()
    assert wait_until(lambda: not any(map(is_running, daemons)), "the daemons to end")


def test_with_data_each_flow_reports_what_was_delivered(testbed):
    run = testbed(ONE_FLOW, "--data")
    state = f"{run.hosts()['b']['http']}/v1/state"

    def delivered():
        streams = json.loads(fetch(state)[1])["streams"].values()
        return sum(flow["rate"] for stream in streams for flow in stream["inbound"].values())

    wait_until(lambda: delivered() > 5e5, "data")
    run.process.terminate()
    assert 0 < run.result()["flows"]["f"]["delivered"] < 2e6


def test_an_empty_scenario_runs_for_its_duration(testbed):
    assert testbed({"version": 1}, "--duration", "0.1s").result()["flows"] == {}


@pytest.mark.parametrize("name", ["a.yaml", "a.log", "hosts.json", "testbed.scenario.json", "testbed.key"])
def test_a_users_file_is_never_replaced(overlayd, name):
    Path("s.json").write_text(json.dumps(ONE_FLOW))
    Path(name).write_text("mine")
    status, _, err = overlayd("testbed", "s.json", "--dir", ".", "--duration", "0s")
    assert (status, name in err) == (2, True)
    assert Path(name).read_text() == "mine"
    assert {path.name for path in Path().iterdir()} == {"s.json", name}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--discover"], "needs --netns"), (["--netns", "--compose", "out"], "does not go with --compose")],
)
def test_flags_that_do_not_go_together_are_refused(overlayd, flags, cause):
    Path("s.json").write_text(json.dumps(ONE_FLOW))
    status, _, err = overlayd("testbed", "s.json", *flags)
    assert (status, cause in err) == (2, True)


def test_a_folder_can_be_used_again(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(ONE_FLOW))
    for transport in ("udp", "tcp"):
        hosts = write_testbed(tmp_path, load_scenario(tmp_path / "s.json"), ControlSettings(), transport)
        hosts["a"].log.write_text("a line\n")
        assert load_config(hosts["a"].config).transport == transport
        assert load_config(hosts["a"].config).discover == "off"


def test_demo_settles_beside_the_optimum_and_the_baseline():
    done = subprocess.run(
        [*OVERLAYD, "demo", "--duration", "3s"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("/metrics") == 6
    assert "Delivered" in done.stdout
    assert "4.852" in done.stdout
    assert "4.682" in done.stdout
