"""Each file under deploy/, checked by its own system's tools."""

import shutil
import sys
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from tests.deploy.tools import DEPLOY, ODD_NAMES, require, run, write_star

pytestmark = [pytest.mark.containers, pytest.mark.timeout(3000)]

BIN = Path(sys.executable).parent


def test_prometheus_configs_are_valid(overlayd, tmp_path):
    require("promtool")
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    overlayd("testbed", write_star(tmp_path / "odd.json", ODD_NAMES), "--compose", tmp_path)
    for folder in (DEPLOY, tmp_path / "deploy"):
        # Side by side, as the container has them.
        for name in ("compose/prometheus.yml", "prometheus/alerts.yml"):
            shutil.copy(folder / name, tmp_path)
        run("promtool", "check", "config", tmp_path / "prometheus.yml")


def test_alert_rules_pass_their_unit_tests():
    require("promtool")
    tests = DEPLOY / "prometheus/alerts.test.yml"
    run("promtool", "test", "rules", tests)
    [group] = YAML(typ="safe").load(DEPLOY / "prometheus/alerts.yml")["groups"]
    assert [rule["alert"] for rule in group["rules"] if rule["alert"] not in tests.read_text()] == []


def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    require("systemd-analyze")
    unit = tmp_path / "overlayd.service"
    # The program has to exist.
    unit.write_text((DEPLOY / "systemd" / unit.name).read_text().replace("/opt/overlayd/bin", str(BIN)))
    # An unknown key is only a warning.
    assert unit.name not in run("systemd-analyze", "verify", unit).stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_kubernetes_manifests_build_and_are_valid(sandbox, overlayd, tmp_path):
    require("kubectl", str(BIN / "kubernetes-validate"))
    folder = shutil.copytree(DEPLOY / "kubernetes", tmp_path / "kubernetes")
    for name in ("overlay.key", "api.token"):
        overlayd("keygen", "--to", folder / name)
    # In the sandbox, where kubectl can find no cluster of the user's.
    built = tmp_path / "built.yaml"
    built.write_text(sandbox.run("kubectl", "kustomize", folder).stdout)
    report = run(BIN / "kubernetes-validate", "--strict", built).stdout
    objects = list(YAML(typ="safe").load_all(built))
    # A custom resource has no schema outside a cluster.
    assert report.count(" passed ") == sum("coreos.com" not in entry["apiVersion"] for entry in objects), (
        report
    )
    assert built.read_text().count("image: registry.example.net/overlayd:latest\n") == 2
    [secret] = [entry["metadata"]["name"] for entry in objects if entry["kind"] == "Secret"]
    assert built.read_text().count(f"secretName: {secret}\n") == 2
