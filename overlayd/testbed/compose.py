"""The files of a testbed for Docker Compose: a container for each host, Prometheus and Grafana."""

from collections.abc import Mapping
from importlib.resources import files

from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.loader import dump_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import choose_coordinator
from overlayd.testbed.containers.calls import HTTP_PORT, OVERLAY_PORT
from overlayd.testbed.containers.services import service_names
from overlayd.testbed.dashboard import dashboard_text
from overlayd.testbed.files import HEADER, config_text, coordinator_keys, yaml_value

COMPOSE_FILE = "docker-compose.yml"
SUPPORT = "deploy/compose"
KEY_FILE = "/var/lib/overlayd-key/overlay.key"
SCENARIO_FILE = "scenario.json"
# A Linux bridge has 1,023 ports.
MAX_HOSTS = 1000
# The lines of the asset after which come the keys that all hosts share.
_HOST_ANCHOR = "x-host: &host\n  <<: *overlayd\n"


def compose_files(
    scenario: Scenario, control: ControlSettings, transport: str, carries_data: bool, is_shaped: bool
) -> dict[str, str]:
    """Each file's text, by its path from the compose file's folder."""
    coordinator = choose_coordinator(scenario)
    services = service_names(scenario)
    if len(services) > MAX_HOSTS:
        raise InputError(
            f"{len(services):,} hosts are too many for one container network, which takes up to "
            f"{MAX_HOSTS:,}; use `overlayd simulate`"
        )
    texts = {
        COMPOSE_FILE: _compose(services, coordinator, is_shaped),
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


def _compose(services: Mapping[str, str], coordinator: str, is_shaped: bool) -> str:
    """Only service names go in, so nothing of a scenario meets Compose's `$` interpolation."""
    text = _asset("compose.yml")
    if is_shaped:
        text = text.replace(_HOST_ANCHOR, _HOST_ANCHOR + _asset("compose-keeper.yml"))
        text += _asset("compose-network.yml")
    for name, service in services.items():
        # In quotes, since YAML 1.1 takes `no` and `on` for booleans.
        command = (f'"{service}", ' if is_shaped else "") + f"run, /etc/overlayd/{service}.yaml"
        text += f'\n  "{service}":\n    <<: *host\n    command: [{command}]\n'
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
