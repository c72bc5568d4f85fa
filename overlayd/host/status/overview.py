"""The whole overlay as `/v1/overview` shows it. Rates are in bit/s, and prices in utility per Mbit/s."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NotRequired, Required, TypedDict

from overlayd.config.degradation import QUEUE, Measure
from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.host.status.state import FlowState, LinkState, bound_state, flow_state, link_states
from overlayd.wire.digest import BoundDigest, LinkDigest, Overview

STALE_AFTER = 5.0


class BoundName(TypedDict):
    flow: str
    measure: Measure
    times: NotRequired[int]  # How often its way crosses the link that names it.


class Limit(TypedDict, total=False):
    """The nearest cause of a rate. docs/reference/state.md says which details each `kind` has."""

    kind: Required[str]
    links: list[str]
    hosts: list[str]
    rate: float
    bounds: list[BoundName]
    flow: str | None
    unreported: list[str]
    for_children: list[str]


class FlowEntry(FlowState):
    parent: str | None
    stream: str | None
    price: float
    max_rate: float | None
    demand: float | None
    delivered: float | None
    weight: float
    utility: dict[str, object]
    silent: list[str]
    limit: Limit


class _LinkBounds(TypedDict, total=False):
    degradation: dict[str, object]
    bounds: list[BoundName]


class LinkEntry(LinkState, _LinkBounds):
    flows: list[str]
    delegate: str


class OverlayView(TypedDict):
    """Each kind adds its own sections."""

    host: str
    coordinator: str | None
    complete: bool
    hosts: dict[str, dict[str, str]]
    flows: dict[str, FlowEntry]
    links: dict[str, LinkEntry]


def overview_state(host: Host) -> OverlayView:
    """From what the coordinator has last collected, or from this host alone if there is no recent one."""
    reporter = host.status_reporter
    collected = reporter.overview if host.exchange.now < reporter.received_at + STALE_AFTER else None
    overview = collected or _own_overview(host)
    digests = overview.digests.values()
    merged = {name: link.capacities for digest in digests for name, link in digest.links.items()}

    def expand(links: Iterable[str]) -> list[str]:
        return [name for link in links for name in merged.get(link, [link])]

    delivered = {name: rate for digest in digests for name, rate in digest.delivered.items()}
    flows: dict[str, FlowEntry] = {
        name: {
            **flow_state(flow),
            "links": expand(flow.links),
            "parent": flow.parent,
            "stream": flow.stream,
            "price": flow.price,
            "max_rate": bits(flow.ceiling),
            "demand": bits(flow.demand),
            "delivered": bits(delivered.get(name)),
            "weight": flow.utility.weight,
            "utility": flow.utility.model_dump(exclude_none=True),
            "silent": flow.silent,
            "bounds": {},
            "limit": {"kind": "moving"},  # Until it is diagnosed.
        }
        for digest in digests
        for name, flow in digest.flows.items()
    }
    bounds = {label: bound for d in digests for label, bound in d.bounds.items() if bound.flow in flows}
    for bound in bounds.values():
        flows[bound.flow]["bounds"][bound.measure] = {**bound_state(bound), "room": bound.room}
    view: OverlayView = {
        "host": host.name,
        "coordinator": host.exchange.coordinator,
        "complete": collected is not None,
        "hosts": {name: {"status": status} for name, status in overview.hosts.items()},
        "flows": flows,
        "links": {},
    }
    for delegate, digest in overview.digests.items():
        for link in digest.links.values():
            for name, figures in link_states(link).items():
                crossing = _link_bounds(name, link, bounds)
                view["links"][name] = {**figures, "flows": link.flows, "delegate": delegate, **crossing}
    for kind in host.kinds:
        kind.status.add_overview(overview, expand, view)
    return view


def add_link_users(
    view: OverlayView, section: str, loads: Mapping[str, Mapping[str, float]], is_one: Callable[[str], bool]
) -> None:
    """Lists each user's `loads` in a `section` of its links, instead of among their `flows`."""
    links: Mapping[str, Any] = view["links"]
    for link in links.values():
        link[section] = {}
        link["flows"] = [name for name in link["flows"] if name in view["flows"] or not is_one(name)]
    for user, load in loads.items():
        for name in load.keys() & links.keys():
            links[name][section][user] = load[name]


def bits(rate: float | None) -> float | None:
    return None if rate is None else rate * MEGABIT


def _own_overview(host: Host) -> Overview:
    overview = Overview({host.name: "up"}, {host.name: host.status_reporter.digest()}, {})
    for name in host.member.partners:
        overview.hosts[name] = "silent" if host.exchange.is_silent(name) else "up"
    return overview


def _link_bounds(name: str, link: LinkDigest, bounds: Mapping[str, BoundDigest]) -> _LinkBounds:
    if link.effective_capacity is None:
        return {}
    crossing = [(bounds[label], times) for label, times in link.bounds.items() if label in bounds]
    return {
        "degradation": link.degradations.get(name, QUEUE).model_dump(exclude_none=True),
        "bounds": [{"flow": bound.flow, "measure": bound.measure, "times": n} for bound, n in crossing],
    }
