"""What a host owns, in the shape of `/v1/state`. Rates are in bit/s, and prices in utility per Mbit/s."""

import math
from collections.abc import Mapping
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.pricing.delay.bound import BoundOwner
from overlayd.pricing.delegate import LinkDelegate

State = dict[str, Any]


def link_states(
    capacities: Mapping[str, float], price: float, load: float, is_measured: bool = False
) -> dict[str, dict[str, Any]]:
    """Each of the links that are priced as one, from Mbit/s. Only the narrowest can be full."""
    narrowest = min(capacities, key=capacities.__getitem__, default=None)
    return {
        name: {
            "price": price if name == narrowest else 0.0,
            "load": load * MEGABIT,
            "capacity": rate * MEGABIT,
            "measured": is_measured and name == narrowest,
        }
        for name, rate in capacities.items()
    }


def bound_state(bound: BoundOwner) -> dict[str, Any]:
    """`level` is by the model and `measured` by the receivers; both include the `propagation`."""
    return {
        "limit": bound.role.limit,
        "level": bound.propagation + bound.level,
        "propagation": bound.propagation,
        "measured": bound.propagation + bound.queueing if bound.queueing else None,
        "price": bound.dissatisfaction,
        "conflict": bound.conflict,
    }


def _effective_capacity(link: LinkDelegate) -> dict[str, float]:
    return {"effective_capacity": link.effective_capacity * MEGABIT} if link.role.bounds else {}


def host_state(host: Host) -> State:
    owned = host.controller.flows
    flows: dict[str, dict[str, Any]] = {
        name: {
            "rate": flow.rate * MEGABIT,
            "wanted": flow.wanted * MEGABIT,
            "min_rate": flow.role.floor * MEGABIT,
            "relay_price": flow.relay_price,
            "from": flow.role.sender,
            "to": flow.role.receiver,
            "links": list(flow.role.links),
        }
        for name, flow in owned.items()
    }
    for bound in host.controller.bounds.values():
        flows[bound.role.flow].setdefault("bounds", {})[bound.role.measure] = bound_state(bound)
    links = {
        name: figures | {"imbalance": link.imbalance} | _effective_capacity(link)
        for link in host.controller.links.values()
        for name, figures in link_states(link.capacities, link.price, link.load, link.is_measured).items()
    }
    utility = sum(flow.role.utility.value(flow.rate) for flow in owned.values())
    state: State = {"host": host.name, "flows": flows, "links": links, "utility": utility}
    for kind in host.kinds:
        kind.status.add_state(host.parts[kind.name], state)
    return state | {"utility": finite_or_none(state["utility"])}


def finite_or_none(utility: float) -> float | None:
    """A log utility is minus infinity at rate 0, which JSON can only give as null."""
    return float(utility) if math.isfinite(utility) else None
