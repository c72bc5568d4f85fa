"""The name of each host's service."""

import re

from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import choose_coordinator

# A service's name is a DNS label too.
_SAFE = re.compile(r"[a-z]([a-z0-9-]{0,30}[a-z0-9])?")
# The other services, names that every container resolves already, and the stand-ins for unsafe names.
_RESERVED = re.compile(r"key|network|prometheus|grafana|localhost|ip6-.*|host-\d+")


def service_names(scenario: Scenario) -> dict[str, str]:
    """The coordinator's first."""
    hosts = dict.fromkeys([choose_coordinator(scenario), *scenario.host_names])
    return {
        name: name if _SAFE.fullmatch(name) and not _RESERVED.fullmatch(name) else f"host-{number}"
        for number, name in enumerate(hosts)
    }
