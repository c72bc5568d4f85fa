"""What limits each flow of an overview. Rates are in bit/s, and prices in utility per Mbit/s."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from overlayd.host.kind import TrafficKind
from overlayd.host.status.link_diagnosis import (
    NEGLIGIBLE,
    TOLERANCE,
    Limit,
    Overview,
    limit_by_links,
    reaches,
)

__all__ = ["TOLERANCE", "Flow", "Overview", "limit_of", "with_limits"]

Flow = Mapping[str, Any]


def limit_of(overview: Overview, flow: str) -> Limit:
    """The nearest cause of a flow's rate, as a `kind` and its details; docs/reference/state.md lists them."""
    return _limit(overview, flow, _pressing_children(overview).get(flow, []))


def with_limits(overview: Overview, kinds: Iterable[TrafficKind]) -> dict[str, Any]:
    """A copy in which each flow, and each entry of the kinds, has its `limit`."""
    pressing = _pressing_children(overview)
    flows = {
        name: {**flow, "limit": _limit(overview, name, pressing.get(name, []))}
        for name, flow in overview["flows"].items()
    }
    sections = {name: section for kind in kinds for name, section in kind.status.limits(overview).items()}
    return {**overview, "flows": flows, **sections}


def _limit(overview: Overview, name: str, pressing: list[str]) -> Limit:
    flow = overview["flows"][name]
    links = _priced_links(overview, flow)
    limit = {"links": links, "for_children": pressing if links else []}
    return limit | _cause(overview, flow, links)


def _cause(overview: Overview, flow: Flow, links: list[str]) -> Limit:
    if hosts := _silent_hosts(overview, flow):
        return {"kind": "silent", "hosts": hosts}
    rate, wanted, parent = flow["rate"], flow["wanted"], overview["flows"].get(flow["parent"])
    by_parent = {"kind": "parent", "flow": flow["parent"]}
    if not reaches(rate, wanted):
        is_starved = flow["parent"] is not None and (parent is None or reaches(rate, parent["rate"]))
        return by_parent if is_starved else {"kind": "moving"}
    # From here on `wanted` tells more than `rate`, which includes capacity that nobody has asked for.
    if flow["max_rate"] is not None and reaches(wanted, flow["max_rate"]):
        return {"kind": "max_rate", "rate": flow["max_rate"]}
    if flow["demand"] is not None and reaches(wanted, flow["demand"]):
        return {"kind": "demand", "rate": flow["demand"]}
    # A flow that just matches its parent, and would buy no more if it could, is limited by its links.
    if parent is not None and reaches(wanted, parent["wanted"]) and (_presses(flow) or not links):
        return by_parent
    if links:
        limit = limit_by_links(overview, links)
        if limit["kind"] != "moving" and flow["min_rate"] and reaches(flow["min_rate"], wanted):
            return limit | {"kind": "min_rate", "rate": flow["min_rate"]}
        return limit
    if flow["parent"] is not None and parent is None and (_presses(flow) or not flow["price"]):
        return by_parent
    if flow["price"] and (missing := [link for link in flow["links"] if link not in overview["links"]]):
        return {"kind": "unknown", "unreported": missing}
    return {"kind": "moving"}


def _silent_hosts(overview: Overview, flow: Flow) -> list[str]:
    """Those the flow misses, and an end that the coordinator misses, whose last report may be stale."""
    statuses = {end: overview["hosts"].get(end, {}).get("status") for end in (flow["from"], flow["to"])}
    lost = (end for end, status in statuses.items() if status == "lost")
    return list(dict.fromkeys([*flow["silent"], *lost]))


def _priced_links(overview: Overview, flow: Flow) -> list[str]:
    """The dearest first."""
    prices = {link: overview["links"][link]["price"] for link in flow["links"] if link in overview["links"]}
    least = NEGLIGIBLE * (sum(prices.values()) + flow["relay_price"])
    return sorted((link for link in prices if prices[link] > least), key=lambda link: -prices[link])


def _pressing_children(overview: Overview) -> dict[str, list[str]]:
    """For each flow, the children that pay it to run faster than it would for its own receiver."""
    children = defaultdict(list)
    for name, flow in overview["flows"].items():
        if flow["parent"] is not None and _presses(flow):
            children[flow["parent"]].append(name)
    return children


def _presses(flow: Flow) -> bool:
    return bool(flow["relay_price"] > NEGLIGIBLE * flow["price"])
