"""What limits each flow of an overview. Rates are in bit/s, and prices in utility per Mbit/s."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

Overview = Mapping[str, Any]
Flow = Mapping[str, Any]
Limit = dict[str, Any]

# Hosts report at different moments, and a small change of rate is announced late.
TOLERANCE = 0.01
# A smaller part of what a flow pays is rounding, or a price on its way to 0.
NEGLIGIBLE = 0.002


def limit_of(overview: Overview, flow: str) -> Limit:
    """The nearest cause of a flow's rate, as a `kind` and its details; docs/watching.md lists them."""
    return _limit(overview, flow, _pressing_children(overview).get(flow, []))


def with_limits(overview: Overview) -> dict[str, Any]:
    """A copy in which each flow has its `limit`."""
    pressing = _pressing_children(overview)
    flows = {
        name: {**flow, "limit": _limit(overview, name, pressing.get(name, []))}
        for name, flow in overview["flows"].items()
    }
    return {**overview, "flows": flows}


def _limit(overview: Overview, name: str, pressing: list[str]) -> Limit:
    flow = overview["flows"][name]
    links = _priced_links(overview, flow)
    return _cause(overview, flow, links) | {"links": links, "for_children": pressing if links else []}


def _cause(overview: Overview, flow: Flow, links: list[str]) -> Limit:
    if hosts := _silent_hosts(overview, flow):
        return {"kind": "silent", "hosts": hosts}
    rate, wanted, parent = flow["rate"], flow["wanted"], overview["flows"].get(flow["parent"])
    by_parent = {"kind": "parent", "flow": flow["parent"]}
    if not _reaches(rate, wanted):
        is_starved = flow["parent"] is not None and (parent is None or _reaches(rate, parent["rate"]))
        return by_parent if is_starved else {"kind": "moving"}
    # From here on `wanted` tells more than `rate`, which includes capacity that nobody has asked for.
    if flow["max_rate"] is not None and _reaches(wanted, flow["max_rate"]):
        return {"kind": "max_rate", "rate": flow["max_rate"]}
    if flow["demand"] is not None and _reaches(wanted, flow["demand"]):
        return {"kind": "demand", "rate": flow["demand"]}
    # A flow that just matches its parent, and would buy no more if it could, is limited by its links.
    if parent is not None and _reaches(wanted, parent["wanted"]) and (_presses(flow) or not links):
        return by_parent
    if links:
        reported = (overview["links"][link] for link in links)
        if not all(_reaches(link["load"], link["capacity"]) for link in reported):
            return {"kind": "moving"}
        if flow["min_rate"] and _reaches(flow["min_rate"], wanted):
            return {"kind": "min_rate", "rate": flow["min_rate"]}
        return {"kind": "link"}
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


def _reaches(rate: float, bound: float) -> bool:
    return rate >= bound * (1 - TOLERANCE)
