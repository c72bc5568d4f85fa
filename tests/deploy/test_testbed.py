"""The root compose file, running in containers and scraped by a real Prometheus."""

import json
import re

import pytest

from tests.deploy import images
from tests.deploy.project import RATES, eventually, running
from tests.deploy.tools import DEPLOY, ROOT, require, run

pytestmark = [pytest.mark.containers, pytest.mark.timeout(3000)]

HOSTS = [f"h{number}" for number in range(6)]
OPTIMUM = {"f1": 2, "f2": 4, "f3": 4, "f4": 2, "f5": 2}
DELIVERED = "rate(overlayd_delivered_bytes_total[8s]) * 8 / 1e6"
# The example has no bounds, topics, meshes or measured paths. Queries of their series need only be valid.
ABSENT = re.compile(r"overlayd_(topic_|mesh_|cpu_|path_|link_effective|flow_(max_|bound|de|measured))")


@pytest.fixture(scope="module")
def testbed(sandbox):
    with running(sandbox, ROOT, "example") as project:
        yield project


def wait_for_optimum(testbed, since="vector(0)"):
    """In samples taken after that moment."""
    fresh = f"{RATES} and timestamp(overlayd_flow_rate_bytes_per_second) > scalar({since})"
    eventually(lambda: testbed.values(fresh, "flow"), pytest.approx(OPTIMUM, rel=0.01))
    # Headers take a few per cent of each rate.
    eventually(lambda: testbed.values(DELIVERED, "flow"), pytest.approx(OPTIMUM, rel=0.15))


def test_prometheus_sees_every_host_and_the_optimum(testbed):
    eventually(lambda: testbed.values("up", "overlayd_host"), dict.fromkeys(HOSTS, 1))
    wait_for_optimum(testbed)


def test_health_checks_pass_and_the_page_is_published(testbed, sandbox):
    for service in ("h0", "h5", "prometheus"):
        eventually(lambda service=service: sandbox.is_healthy(testbed.container(service)), True)
    assert "<html" in sandbox.fetch("http://127.0.0.1:7401/")


def test_commands_inside_a_container_find_its_daemon(testbed, sandbox):
    wait_for_optimum(testbed)
    assert "l1" in sandbox.podman("exec", testbed.container("h1"), "overlayd", "explain", "f1")


def test_a_daemon_has_no_rights(testbed, sandbox):
    wait_for_optimum(testbed)
    status = sandbox.podman("exec", testbed.container("h1"), "sh", "-c", "cat /proc/[0-9]*/status")
    assert re.search(r"Uid:\s+10001\s+10001\s+10001(?s:.*?)CapPrm:\s+(\w+)", status)[1] == "0" * 16


def test_every_dashboard_query_returns_data(testbed):
    panels = json.loads((DEPLOY / "grafana/overlayd.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for p in panels for target in p["targets"]]
    eventually(
        lambda: [query for query in queries if not testbed.ask(query) and not ABSENT.search(query)], []
    )


def test_the_rules_are_loaded_and_name_real_metrics(testbed, sandbox):
    metrics = set(re.findall(r"overlayd_\w+", (DEPLOY / "prometheus/alerts.yml").read_text()))
    eventually(
        lambda: {name for name in metrics if not (testbed.ask(name) or ABSENT.search(name))},
        {"overlayd_host"},
    )

    def rule_health():
        groups = json.loads(sandbox.fetch("http://127.0.0.1:9090/api/v1/rules"))["data"]["groups"]
        return {rule["health"] for group in groups for rule in group["rules"]}

    eventually(rule_health, {"ok"})


def test_metrics_follow_the_conventions(testbed, sandbox):
    require("promtool")
    wait_for_optimum(testbed)
    for host in ("h0", "h3"):
        scrape = ["exec", testbed.container("prometheus"), "wget", "-qO-", f"http://{host}:7401/metrics"]
        run("promtool", "check", "metrics", input=sandbox.podman(*scrape) + "\n")


def test_the_example_config_discovers_every_host(testbed, sandbox, tmp_path):
    config = (DEPLOY / "prometheus/prometheus.yml").read_text()
    (tmp_path / "prometheus.yml").write_text(
        config.replace("coordinator.example.net", "h0").replace("15s", "2s")
    )
    (tmp_path / "prometheus.yml").chmod(0o644)
    options = [f"--network={testbed.network}", "--publish=127.0.0.1:9091:9090"]
    options.append(f"--volume={tmp_path}/prometheus.yml:/prometheus/prometheus.yml:ro")
    options.append(f"--volume={DEPLOY}/prometheus/alerts.yml:/prometheus/alerts.yml:ro")
    flags = ["--config.file=/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus/data"]
    container = sandbox.podman("run", "--detach", *options, images.PROMETHEUS, *flags)
    try:
        eventually(lambda: testbed.values("up", "overlayd_host", 9091), dict.fromkeys(HOSTS, 1))
    finally:
        sandbox.podman("rm", "--force", container)


@pytest.mark.parametrize("service", ["h4", "h0"])
def test_a_recreated_container_gets_its_flows_back(testbed, service):
    wait_for_optimum(testbed)
    old = testbed.container(service)
    testbed.compose("up", "--detach", "--force-recreate", "--no-deps", "--no-build", service)
    assert testbed.container(service) != old
    now = testbed.ask("vector(time())")[0]["value"][1]
    # Long enough that nothing the old container delivered is still in the window.
    wait_for_optimum(testbed, since=f"vector({now} + 8)")


def test_a_killed_host_shows_as_lost_until_it_is_started(testbed):
    wait_for_optimum(testbed)
    testbed.compose("kill", "h5")
    try:
        eventually(lambda: testbed.values("overlayd_member_up == 0", "member"), {"h5": 0})
        eventually(lambda: testbed.values('ALERTS{alertname="OverlaydHostLost"}', "member"), {"h5": 1})
    finally:
        testbed.compose("start", "h5")
    wait_for_optimum(testbed)


def test_the_key_is_private_and_outlives_a_restart(testbed, sandbox):
    def key():
        path = "/var/lib/overlayd-key/overlay.key"
        return sandbox.podman(
            "exec", "--user=10001", testbed.container("h1"), "sh", "-c", f"stat -c %a {path}; cksum {path}"
        )

    before = key()
    assert before.startswith("600\n")
    testbed.compose("up", "--no-build", "--force-recreate", "--exit-code-from=key", "key")
    assert key() == before


def test_a_relay_under_load_stops_promptly(testbed, sandbox):
    wait_for_optimum(testbed)
    seconds, status = sandbox.terminate(testbed.container("h3"))
    assert status == 0
    assert seconds < 2
