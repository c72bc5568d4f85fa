"""What `overlayd testbed --compose` writes."""

import json
import os
import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from overlayd.config.loader import load_config, load_scenario
from tests.deploy.tools import EXAMPLE, ODD_NAMES, ROOT, write_star

HOSTS = Path("out/deploy/compose/hosts")


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def read_yaml(path):
    return YAML(typ="safe", pure=True).load("%YAML 1.1\n---\n" + Path(path).read_text("utf-8"))


def test_the_checkout_holds_the_output_for_the_example(overlayd):
    assert overlayd("testbed", EXAMPLE, "--data", "--compose", "out").status == 0
    written = contents("out")
    assert {name: (ROOT / name).read_bytes() for name in written} == written, "run `make compose`"
    assert not any(b"overlayd-key-1:" in content for content in written.values())


def test_ports_are_published_on_loopback_only():
    services = read_yaml(ROOT / "docker-compose.yml")["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert len(ports) == 3
    assert all(port.startswith("127.0.0.1:") for port in ports)


def test_odd_names_reach_configs_and_labels_but_not_the_compose_file(overlayd):
    assert overlayd("testbed", write_star(Path("odd.json"), ODD_NAMES), "--compose", "out").status == 0
    services = read_yaml("out/docker-compose.yml")["services"]
    assert len(services) == len(ODD_NAMES) + 4
    assert all(re.fullmatch(r"[a-z][a-z0-9-]*", service) for service in services)
    assert "{HOME}" not in Path("out/docker-compose.yml").read_text()
    names = {f"{path.stem}:7401": load_config(path).name for path in HOSTS.glob("*.yaml")}
    assert sorted(names.values()) == sorted(ODD_NAMES)
    targets = read_yaml("out/deploy/compose/prometheus.yml")["scrape_configs"][0]["static_configs"]
    assert {target["targets"][0]: target["labels"]["overlayd_host"] for target in targets} == names
    assert list(load_scenario(HOSTS / "scenario.json").host_names) == ODD_NAMES


def test_flags_reach_the_configs(overlayd):
    flags = ["--transport", "tcp", "--algorithm", "classic", "--step", "0.001", "--owner", "receiver"]
    outcome = overlayd("testbed", EXAMPLE, "--compose", "out", "--json", *flags)
    assert "out/docker-compose.yml" in json.loads(outcome.out)["files"]
    coordinator, member = (load_config(HOSTS / f"{name}.yaml") for name in ("h0", "h5"))
    control = coordinator.control
    assert (control.algorithm, control.step, control.owner) == ("classic", 0.001, "receiver")
    assert (coordinator.transport, member.transport, coordinator.test_traffic) == ("tcp", "tcp", False)


@pytest.mark.parametrize("flag", [("--duration", "1s"), ("--dir", "other")])
def test_flags_for_a_run_are_refused(overlayd, flag):
    outcome = overlayd("testbed", EXAMPLE, "--compose", "out", *flag)
    assert (outcome.status, contents(".")) == (2, {})
    assert flag[0] in outcome.err


def test_an_unshaped_testbed_needs_no_capability_and_plays_no_crash(overlayd):
    Path("crash.yaml").write_text(EXAMPLE.read_text() + "events: [{at: 1s, crash: h4}]\n")
    assert overlayd("testbed", "crash.yaml", "--compose", "out").err == ""
    assert "not played" in overlayd("testbed", "crash.yaml", "--compose", "out", "--unshaped").err
    services = read_yaml("out/docker-compose.yml")["services"]
    assert not any(service.keys() & {"cap_add", "user"} for service in services.values())


def test_links_that_cannot_be_built_are_left_out_with_the_cause(overlayd):
    Path("two.yaml").write_text(EXAMPLE.read_text() + "  f6: {from: h0, to: h1, route: [l4]}\n")
    outcome = overlayd("testbed", "two.yaml", "--compose", "out")
    assert outcome.status == 0
    assert "different routes" in outcome.err
    assert "network" not in read_yaml("out/docker-compose.yml")["services"]


@pytest.mark.parametrize("is_an_edit", [False, True])
@pytest.mark.parametrize(
    "name", ["docker-compose.yml", "deploy/grafana/overlayd.json", "deploy/compose/written.sha256"]
)
def test_a_users_file_stops_all_writing(overlayd, name, is_an_edit):
    path = Path("out", name)
    if is_an_edit:
        overlayd("testbed", EXAMPLE, "--compose", "out")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("# Mine.\n" + (path.read_text() if is_an_edit else ""))
    before = contents("out")
    outcome = overlayd("testbed", EXAMPLE, "--data", "--compose", "out")
    assert (outcome.status, contents("out")) == (2, before)
    assert name in outcome.err


def test_a_link_is_not_written_through(overlayd):
    Path("docker-compose.yml").symlink_to("elsewhere")
    assert overlayd("testbed", EXAMPLE, "--compose", ".").status == 2
    assert not Path("elsewhere").exists()


def test_a_folder_that_cannot_be_made_is_bad_input(overlayd):
    Path("out").touch()
    outcome = overlayd("testbed", EXAMPLE, "--compose", "out")
    assert outcome.status == 2
    assert "cannot be written" in outcome.err


def test_a_second_run_removes_only_its_own_leftovers(overlayd):
    overlayd("testbed", EXAMPLE, "--compose", "out")
    (HOSTS / "h3.yaml").write_text("edited")
    assert overlayd("testbed", write_star(Path("pair.json"), ["a", "b"]), "--compose", "out").status == 0
    assert {path.name for path in HOSTS.iterdir()} == {"a.yaml", "b.yaml", "h3.yaml", "scenario.json"}


def test_containers_can_read_the_files_whatever_the_umask(overlayd):
    usual = os.umask(0o077)
    try:
        overlayd("testbed", EXAMPLE, "--compose", "out")
    finally:
        os.umask(usual)
    assert [path.stat().st_mode & 0o777 for path in (HOSTS, HOSTS / "h0.yaml")] == [0o755, 0o644]
