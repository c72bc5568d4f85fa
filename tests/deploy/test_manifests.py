"""What the files under deploy/ must agree on. Their own systems' tools check the rest."""

import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.deploy.tools import DEPLOY, EXAMPLE, ROOT

UNIT = dict(re.findall(r"(?m)^(\w+)=(.*)", (DEPLOY / "systemd/overlayd.service").read_text()))
IMAGE = "localhost/overlayd"


def read(path):
    return list(YAML(typ="safe").load_all(Path(path)))[-1]


def test_compose_never_pulls_the_image(overlayd):
    overlayd("testbed", EXAMPLE, "--compose", "out")
    for folder in (ROOT, "out"):
        services = read(f"{folder}/docker-compose.yml")["services"]
        ours = [services[name] for name in services.keys() - {"prometheus", "grafana"}]
        found = [(service["image"], service.get("pull_policy")) for service in ours]
        assert found == [(f"${{TESTBED_IMAGE:-{IMAGE}}}", "never")] * 8


@pytest.mark.parametrize("name", ["coordinator.yaml", "hosts.yaml"])
def test_pods_name_no_public_image_with_or_without_kustomize(name):
    [container] = read(DEPLOY / "kubernetes" / name)["spec"]["template"]["spec"]["containers"]
    [replaced] = read(DEPLOY / "kubernetes/kustomization.yaml")["images"]
    assert container["image"] == replaced["name"] == IMAGE
    assert replaced["newName"].partition("/")[0].endswith(".example.net")


@pytest.mark.parametrize("name", ["podmonitor.yaml", "prometheusrule.yaml"])
def test_kube_prometheus_stack_selects_the_monitoring(name):
    assert name in read(DEPLOY / "kubernetes/kustomization.yaml")["resources"]
    assert read(DEPLOY / "kubernetes" / name)["metadata"]["labels"] == {"release": "kube-prometheus-stack"}


def test_the_prometheus_rule_holds_the_alerts():
    alerts = read(ROOT / "overlayd/testbed/assets/alerts.yml")
    assert read(DEPLOY / "kubernetes/prometheusrule.yaml")["spec"] == alerts, "run `make compose`"


def test_the_unit_lets_the_daemon_write_where_init_suggests(overlayd):
    overlayd("init", "--name", "a")
    [folder] = re.findall(r"(?m)^#receive_dir: (.*)", Path("overlayd.yaml").read_text())
    assert Path("/etc/overlayd", folder).is_relative_to(f"/var/lib/{UNIT['StateDirectory']}")


def test_the_unit_lets_read_write_paths_open_a_folder_under_home():
    assert UNIT["ProtectHome"] == "read-only"
