"""What a host owns, in the shape of `/v1/state`. Rates are in bit/s, and prices in utility per Mbit/s."""

import math
from typing import NotRequired, TypedDict

from overlayd.config.degradation import Measure
from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.wire.digest import BoundDigest, FlowDigest, LinkDigest

Ends = TypedDict("Ends", {"from": str, "to": str})


class BoundState(TypedDict):
    limit: float
    level: float
    propagation: float
    measured: float | None
    price: float
    conflict: str | None
    room: NotRequired[float]  # In the overview only.


class FlowState(Ends):
    rate: float
    wanted: float
    min_rate: float
    relay_price: float
    links: list[str]
    bounds: NotRequired[dict[Measure, BoundState]]


class LinkState(TypedDict):
    price: float
    load: float
    capacity: float
    measured: NotRequired[bool]
    imbalance: NotRequired[float]
    effective_capacity: NotRequired[float]


class HostState(TypedDict):
    """Each kind adds its own sections."""

    host: str
    flows: dict[str, FlowState]
    links: dict[str, LinkState]
    utility: float | None


def host_state(host: Host) -> HostState:
    owned = host.status_reporter.owned()
    flows = {name: flow_state(flow) for name, flow in owned.flows.items()}
    for bound in owned.bounds.values():
        flows[bound.flow].setdefault("bounds", {})[bound.measure] = bound_state(bound)
    links: dict[str, LinkState] = {
        name: {**figures, "imbalance": host.controller.links[priced].imbalance}
        for priced, link in owned.links.items()
        for name, figures in link_states(link).items()
    }
    utility = sum(flow.utility.value(flow.rate) for flow in owned.flows.values())
    for kind in host.kinds:
        utility += kind.status.utility(host.parts[kind.name])
    state = HostState(host=host.name, flows=flows, links=links, utility=finite_or_none(utility))
    for kind in host.kinds:
        kind.status.add_state(host.parts[kind.name], state)
    return state


def flow_state(flow: FlowDigest) -> FlowState:
    return {
        "from": flow.sender,
        "to": flow.receiver,
        "rate": flow.rate * MEGABIT,
        "wanted": flow.wanted * MEGABIT,
        "min_rate": flow.floor * MEGABIT,
        "relay_price": flow.relay_price,
        "links": flow.links,
    }


def bound_state(bound: BoundDigest) -> BoundState:
    return {
        "limit": bound.limit,
        "level": bound.level,
        "propagation": bound.propagation,
        "measured": bound.measured,
        "price": bound.price,
        "conflict": bound.conflict,
    }


def link_states(link: LinkDigest) -> dict[str, LinkState]:
    """Each of the links that are priced as one. Only the narrowest can be full."""
    states, narrowest = {}, min(link.capacities, key=link.capacities.__getitem__, default=None)
    for name, rate in link.capacities.items():
        price, measured = (link.price, link.is_measured) if name == narrowest else (0.0, False)
        states[name] = LinkState(
            price=price, load=link.load * MEGABIT, capacity=rate * MEGABIT, measured=measured
        )
        if link.effective_capacity is not None:
            states[name]["effective_capacity"] = link.effective_capacity * MEGABIT
    return states


def finite_or_none(utility: float) -> float | None:
    """A log utility is minus infinity at rate 0, which JSON can only give as null."""
    return float(utility) if math.isfinite(utility) else None
