"""The image: alone, in a generated testbed, and with the settings of the Kubernetes manifests."""

import json
import os

import pytest
from ruamel.yaml import YAML

from overlayd.config.keys.key_file import KEY_BYTES, format_key
from tests.deploy.images import OVERLAYD, WITH_SOLVER
from tests.deploy.project import RATES, eventually, running
from tests.deploy.tools import DEPLOY, EXAMPLE, ODD_NAMES, write_star

pytestmark = [pytest.mark.containers, pytest.mark.timeout(3000)]

ALONE = ["--network=none", "--env=OVERLAYD_NAME=alone"]


@pytest.mark.parametrize("delay", [0, 0.05, 0.2, 0.5, 1])
def test_it_stops_promptly_during_start_up(sandbox, delay):
    seconds, status = sandbox.terminate(sandbox.podman("create", *ALONE, OVERLAYD), delay)
    assert status == 0
    assert seconds < 2


def test_it_is_not_root_and_its_health_check_tells_the_truth(sandbox):
    daemon = sandbox.podman("run", "--detach", *ALONE, "--env=OVERLAYD_HTTP=0.0.0.0:8000", OVERLAYD)
    eventually(lambda: sandbox.is_healthy(daemon), True)
    assert sandbox.podman("exec", daemon, "id", "-u") == "10001"
    idle = sandbox.podman("run", "--detach", *ALONE, "--entrypoint=sleep", OVERLAYD, "60")
    assert not sandbox.is_healthy(idle)
    sandbox.podman("rm", "--force", "--time=0", daemon, idle)


def test_solve_says_what_is_missing_and_works_in_the_larger_image(sandbox):
    print(sandbox.podman("images"))
    command = ["run", "--rm", *ALONE, f"--volume={EXAMPLE}:/example.yaml:ro"]
    assert "valid" in sandbox.podman(*command, OVERLAYD, "check", "/example.yaml")
    assert (
        "SOLVER=yes"
        in sandbox.run("podman", *command, OVERLAYD, "solve", "/example.yaml", check=False).stderr
    )
    assert "4.852" in sandbox.podman(*command, WITH_SOLVER, "solve", "/example.yaml")


def test_a_testbed_with_odd_names_runs_over_tcp(sandbox, overlayd, tmp_path):
    hosts = [ODD_NAMES[index] for index in (0, 1, 6, 7)]
    scenario = write_star(tmp_path / "odd.json", hosts)
    assert overlayd("testbed", scenario, "--transport", "tcp", "--compose", tmp_path).status == 0
    with running(sandbox, tmp_path, "odd") as testbed:
        eventually(lambda: testbed.values("up", "overlayd_host"), dict.fromkeys(hosts, 1))
        rates = {f"to {host}": 1 for host in hosts[1:]}
        eventually(lambda: testbed.values(RATES, "flow"), pytest.approx(rates, rel=0.01))


def test_pods_settings_make_an_overlay(sandbox, tmp_path):
    """There is no cluster here, so this does what a kubelet would with each container's settings."""
    tmp_path.chmod(0o755)
    for name in ("overlay.key", "api.token"):
        (tmp_path / name).write_text(format_key(os.urandom(KEY_BYTES)))
        os.chown(tmp_path / name, 0, 10001)
        (tmp_path / name).chmod(0o440)
    sandbox.podman("network", "create", "--subnet=10.200.0.0/24", "cluster")
    pods = {"coordinator.yaml": "10.200.0.10", "hosts.yaml": "10.200.0.11"}
    started = []
    for manifest, address in pods.items():
        _, workload = YAML(typ="safe").load_all(DEPLOY / "kubernetes" / manifest)
        [container] = workload["spec"]["template"]["spec"]["containers"]
        fields = {"spec.nodeName": "node-1.example.net", "status.podIP": address}
        options = ["--network=cluster", f"--ip={address}", f"--name={workload['metadata']['name']}"]
        options += ["--read-only", "--cap-drop=ALL", f"--volume={tmp_path}:/etc/overlayd:ro"]
        if "volumeClaimTemplates" in workload["spec"]:
            options.append("--volume=/var/lib/overlayd")
        for variable in container["env"]:
            value = variable.get("value") or fields[variable["valueFrom"]["fieldRef"]["fieldPath"]]
            options.append(f"--env={variable['name']}={value}")
        started.append(sandbox.podman("run", "--detach", *options, OVERLAYD, *container["args"]))
        probe = f"http://{address}:7401{container['readinessProbe']['httpGet']['path']}"
        eventually(lambda probe=probe: bool(sandbox.fetch(probe)), True)
    assert "10.200.0.11:7401" in sandbox.fetch("http://10.200.0.10:7401/v1/discovery")
    sandbox.podman("rm", "--force", *started)


def test_a_peer_with_a_fixed_port_reaches_a_recreated_container(sandbox, tmp_path):
    """Connection tracking still leads to the old container, and the new one sees only its gateway."""
    flows = {"inward": {"from": "outside", "to": "inside", "max_rate": "1M"}}
    (tmp_path / "scenario.json").write_text(json.dumps({"flows": flows}))
    (tmp_path / "overlay.key").write_text(format_key(os.urandom(KEY_BYTES)))
    for path in (tmp_path, *tmp_path.iterdir()):
        os.chown(path, 10001, 10001)
    sandbox.podman("network", "create", "--subnet=10.201.0.0/24", "published")

    def start(*options, **config):
        config["key_file"] = "/etc/overlayd/overlay.key"
        variables = [f"--env=OVERLAYD_{key.upper()}={value}" for key, value in config.items()]
        volume = f"--volume={tmp_path}:/etc/overlayd:ro"
        return sandbox.podman("run", "--detach", volume, *options, *variables, OVERLAYD)

    def senders_at(address):
        state = json.loads(sandbox.fetch(f"http://{address}:7401/v1/state") or '{"streams": {}}')
        inbound = [flow for stream in state["streams"].values() for flow in stream["inbound"].values()]
        return [flow["from"] for flow in inbound if flow["delivered_bytes"] > 200_000]

    outside = start(
        "--network=host", name="outside", listen="127.0.0.1:7600", join="127.0.0.1:7500", http="off"
    )
    ports = [f"--publish=127.0.0.1:7500:7400/{protocol}" for protocol in ("udp", "tcp")]
    config = {"scenario": "/etc/overlayd/scenario.json", "test_traffic": "true", "http": "0.0.0.0:7401"}
    for address in ("10.201.0.10", "10.201.0.11"):
        inside = start(
            "--network=published",
            f"--ip={address}",
            *ports,
            name="inside",
            advertise="127.0.0.1:7500",
            **config,
        )
        eventually(lambda address=address: senders_at(address), ["outside"])
        sandbox.podman("rm", "--force", "--time=0", inside)
    sandbox.podman("rm", "--force", "--time=0", outside)
