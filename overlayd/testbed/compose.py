"""The files of a testbed for Docker Compose: a container for each host, Prometheus and Grafana."""

import re
from collections.abc import Mapping
from importlib.resources import files

from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.loader import dump_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import choose_coordinator
from overlayd.testbed.dashboard import dashboard_text
from overlayd.testbed.files import HEADER, config_text, coordinator_keys, yaml_value

COMPOSE_FILE = "docker-compose.yml"
SUPPORT = "deploy/compose"
KEY_FILE = "/var/lib/overlayd-key/overlay.key"
SCENARIO_FILE = "scenario.json"
OVERLAY_PORT, HTTP_PORT = 7400, 7401
# A Linux bridge has 1,023 ports.
MAX_HOSTS = 1000
# A service's name is a DNS label too.
_SAFE = re.compile(r"[a-z]([a-z0-9-]{0,30}[a-z0-9])?")
# The other services, names that every container resolves already, and the stand-ins for unsafe names.
_RESERVED = re.compile(r"key|prometheus|grafana|localhost|ip6-.*|host-\d+")


def service_names(hosts: list[str]) -> dict[str, str]:
    return {
        name: name if _SAFE.fullmatch(name) and not _RESERVED.fullmatch(name) else f"host-{number}"
        for number, name in enumerate(hosts)
    }


def compose_files(
    scenario: Scenario, control: ControlSettings, transport: str, carries_data: bool
) -> dict[str, str]:
    """Each file's text, by its path from the compose file's folder."""
    coordinator = choose_coordinator(scenario)
    services = service_names(list(dict.fromkeys([coordinator, *scenario.host_names])))
    if len(services) > MAX_HOSTS:
        raise InputError(
            f"{len(services):,} hosts are too many for one container network, which takes up to "
            f"{MAX_HOSTS:,}; use `overlayd simulate`"
        )
    texts = {
        COMPOSE_FILE: _compose(services, coordinator),
        f"{SUPPORT}/hosts/{SCENARIO_FILE}": dump_scenario(scenario),
        f"{SUPPORT}/prometheus.yml": _scrape_config(services),
        f"{SUPPORT}/grafana-datasource.yml": HEADER + _asset("grafana-datasource.yml"),
        f"{SUPPORT}/grafana-dashboards.yml": HEADER + _asset("grafana-dashboards.yml"),
        "deploy/prometheus/alerts.yml": HEADER + _asset("alerts.yml"),
        "deploy/grafana/overlayd.json": dashboard_text(),
    }
    coordinating = coordinator_keys(SCENARIO_FILE, control, carries_data)
    for name, service in services.items():
        keys = {
            "listen": f"0.0.0.0:{OVERLAY_PORT}",
            "advertise": f"{service}:{OVERLAY_PORT}",
            "http": f"0.0.0.0:{HTTP_PORT}",
            "key_file": KEY_FILE,
            "transport": transport,
        }
        join = None if name == coordinator else f"{services[coordinator]}:{OVERLAY_PORT}"
        texts[f"{SUPPORT}/hosts/{service}.yaml"] = config_text(name, keys, join, coordinating)
    return texts


def _asset(name: str) -> str:
    return (files("overlayd.testbed") / "assets" / name).read_text("utf-8")


def _compose(services: Mapping[str, str], coordinator: str) -> str:
    """Only service names go in, so nothing of a scenario meets Compose's `$` interpolation."""
    text = _asset("compose.yml")
    for name, service in services.items():
        # In quotes, since YAML 1.1 takes `no` and `on` for booleans.
        text += f'\n  "{service}":\n    <<: *host\n    command: [run, /etc/overlayd/{service}.yaml]\n'
        if name == coordinator:
            text += f'    ports: ["127.0.0.1:${{TESTBED_PORT:-{HTTP_PORT}}}:{HTTP_PORT}"]\n'
    return text


def _scrape_config(services: Mapping[str, str]) -> str:
    """Targets are listed rather than discovered, so that a host that never joins shows as down."""
    targets = (
        f'      - {{targets: ["{service}:{HTTP_PORT}"], labels: {{overlayd_host: {yaml_value(name)}}}}}\n'
        for name, service in services.items()
    )
    return (
        f"{HEADER}global: {{scrape_interval: 2s, evaluation_interval: 5s}}\n"
        "rule_files: [alerts.yml]\n"
        "scrape_configs:\n"
        "  - job_name: overlayd\n"
        "    static_configs:\n" + "".join(targets)
    )
