"""The whole overlay as `/v1/overview` shows it. Rates are in bit/s, and prices in utility per Mbit/s."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from overlayd.config.degradation import QUEUE
from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.host.status.state import link_states
from overlayd.wire.digest import BoundDigest, FlowDigest, LinkDigest, Overview

STALE_AFTER = 5.0


def overview_state(host: Host) -> dict[str, Any]:
    """From what the coordinator has last collected, or from this host alone if there is no recent one."""
    status_reporter = host.status_reporter
    gathered = (
        status_reporter.overview if host.exchange.now < status_reporter.received_at + STALE_AFTER else None
    )
    overview = gathered or _own_part(host)
    digests = overview.digests
    merged = {
        name: list(link.capacities) for digest in digests.values() for name, link in digest.links.items()
    }
    delivered = {name: rate for digest in digests.values() for name, rate in digest.delivered.items()}
    flows: dict[str, dict[str, Any]] = {
        name: _flow_state(flow, merged) | {"delivered": _bits(delivered.get(name)), "bounds": {}}
        for digest in digests.values()
        for name, flow in digest.flows.items()
    }
    bounds = {
        label: bound for d in digests.values() for label, bound in d.bounds.items() if bound.flow in flows
    }
    for bound in bounds.values():
        flows[bound.flow]["bounds"][bound.measure] = _bound_state(bound)
    links: dict[str, dict[str, Any]] = {
        name: figures | {"flows": link.flows, "delegate": delegate} | _bounding(name, link, bounds)
        for delegate, digest in digests.items()
        for link in digest.links.values()
        for name, figures in link_states(link.capacities, link.price, link.load, link.is_measured).items()
    }
    view = {
        "host": host.name,
        "coordinator": host.exchange.coordinator,
        "complete": gathered is not None,
        "hosts": {name: {"status": status} for name, status in overview.hosts.items()},
        "flows": flows,
        "links": links,
    }
    for kind in host.kinds:
        kind.status.add_overview(overview, merged, view)
    return view


def add_link_users(
    view: dict[str, Any], section: str, users: dict[str, Any], is_one: Callable[[str], bool]
) -> None:
    """Adds a section whose entries have loads on `links`. Delegates name them among their flows."""
    view[section], links = users, view["links"]
    for link in links.values():
        link[section] = {}
        link["flows"] = [name for name in link["flows"] if name in view["flows"] or not is_one(name)]
    for name, user in users.items():
        for link in user["links"].keys() & links.keys():
            links[link][section][name] = user["links"][link]


def _own_part(host: Host) -> Overview:
    overview = Overview({host.name: "up"}, {host.name: host.status_reporter.digest()}, {})
    for name in host.member.partners:
        overview.hosts[name] = "silent" if host.exchange.is_silent(name) else "up"
    return overview


def _flow_state(flow: FlowDigest, merged: dict[str, list[str]]) -> dict[str, Any]:
    return {
        "from": flow.sender,
        "to": flow.receiver,
        "parent": flow.parent,
        "stream": flow.stream,
        "rate": _bits(flow.rate),
        "wanted": _bits(flow.wanted),
        "price": flow.price,
        "relay_price": flow.relay_price,
        "min_rate": _bits(flow.floor),
        "max_rate": _bits(flow.ceiling),
        "demand": _bits(flow.demand),
        "weight": flow.utility.weight,
        "utility": flow.utility.model_dump(exclude_none=True),
        "links": [name for link in flow.links for name in merged.get(link, [link])],
        "silent": flow.silent,
    }


def _bound_state(bound: BoundDigest) -> dict[str, Any]:
    return {key: value for key, value in asdict(bound).items() if key not in ("flow", "measure")}


def _bounding(name: str, link: LinkDigest, bounds: dict[str, BoundDigest]) -> dict[str, Any]:
    if link.effective_capacity is None:
        return {}
    return {
        "effective_capacity": _bits(link.effective_capacity),
        "degradation": link.degradations.get(name, QUEUE).model_dump(exclude_none=True),
        "bounds": [
            {"flow": bounds[label].flow, "measure": bounds[label].measure, "times": times}
            for label, times in link.bounds.items()
            if label in bounds
        ],
    }


def _bits(rate: float | None) -> float | None:
    return None if rate is None else rate * MEGABIT
