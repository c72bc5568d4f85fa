"""What limits each flow of an overview, and why links have their prices."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeVar

from overlayd.config.degradation import Measure
from overlayd.host.kind import TrafficKind
from overlayd.host.status.overview import FlowEntry, Limit, LinkEntry, OverlayView
from overlayd.host.status.state import BoundState

# Hosts report at different moments, and a small change of rate is announced late.
TOLERANCE = 0.01
# A smaller part of what a flow pays is rounding, or a price on its way to 0.
NEGLIGIBLE = 0.002
# A queue magnifies a small error of load, so a bound counts as reached from this part of its room.
BOUND_REACHED = 0.9

_Key = TypeVar("_Key")


def with_limits(view: OverlayView, kinds: Iterable[TrafficKind]) -> OverlayView:
    """Gives each flow, and each entry of the kinds, its `limit`, in place."""
    paying_children = defaultdict(list)
    for name, flow in view["flows"].items():
        if _pays_parent(flow):
            paying_children[flow["parent"]].append(name)
    for name, flow in view["flows"].items():
        prices = {link: view["links"][link]["price"] for link in flow["links"] if link in view["links"]}
        links = dearest(prices, sum(prices.values()) + flow["relay_price"])
        children = paying_children[name] if links else []
        flow["limit"] = {"links": links, "for_children": children, **_cause(view, flow, links)}
    for kind in kinds:
        kind.status.add_limits(view)
    return view


def _cause(view: OverlayView, flow: FlowEntry, links: list[str]) -> Limit:
    # The last report of an end that the coordinator has lost may be stale.
    lost = [end for end in (flow["from"], flow["to"]) if view["hosts"].get(end, {}).get("status") == "lost"]
    if hosts := list(dict.fromkeys([*flow["silent"], *lost])):
        return {"kind": "silent", "hosts": hosts}
    rate, wanted, parent = flow["rate"], flow["wanted"], view["flows"].get(flow["parent"] or "")
    by_parent = Limit(kind="parent", flow=flow["parent"])
    if not reaches(rate, wanted):
        is_starved = flow["parent"] is not None and (parent is None or reaches(rate, parent["rate"]))
        return by_parent if is_starved else {"kind": "moving"}
    # From here on `wanted` tells more than `rate`, which includes capacity that nobody has asked for.
    if flow["max_rate"] is not None and reaches(wanted, flow["max_rate"]):
        return {"kind": "max_rate", "rate": flow["max_rate"]}
    if flow["demand"] is not None and reaches(wanted, flow["demand"]):
        return {"kind": "demand", "rate": flow["demand"]}
    # A flow that just matches its parent, and would buy no more if it could, is limited by its links.
    if parent is not None and reaches(wanted, parent["wanted"]) and (_pays_parent(flow) or not links):
        return by_parent
    if links:
        limit = limit_by_links(view, links)
        if limit["kind"] != "moving" and flow["min_rate"] and reaches(flow["min_rate"], wanted):
            return {**limit, "kind": "min_rate", "rate": flow["min_rate"]}
        return limit
    if flow["parent"] is not None and parent is None and (_pays_parent(flow) or not flow["price"]):
        return by_parent
    if flow["price"] and (missing := [link for link in flow["links"] if link not in view["links"]]):
        return {"kind": "unknown", "unreported": missing}
    return {"kind": "moving"}


def _pays_parent(flow: FlowEntry) -> bool:
    """Whether it pays its parent to run faster than the parent would for its own receiver."""
    return flow["relay_price"] > NEGLIGIBLE * flow["price"]


def limit_by_links(view: OverlayView, priced: list[str]) -> Limit:
    """A link has a price because it is full, or because more load would break a bound. The dearer counts."""
    links = {name: view["links"][name] for name in priced}
    full = [name for name, link in links.items() if is_full(link)]
    # Each link's price is put down to its bounds by what their whole room is worth.
    by_bound: dict[tuple[str, Measure], float] = defaultdict(float)
    for link in (link for name, link in links.items() if name not in full):
        if not (worths := _reached_bounds(view, link)):
            return {"kind": "moving"}
        for key, worth in worths.items():
            by_bound[key] += link["price"] * worth / sum(worths.values())
    if sum(by_bound.values()) <= sum(links[name]["price"] for name in full):
        return {"kind": "link", "links": full}
    bounds = dearest(by_bound, sum(by_bound.values()))
    return {"kind": "bound", "bounds": [{"flow": flow, "measure": measure} for flow, measure in bounds]}


def _reached_bounds(view: OverlayView, link: LinkEntry) -> dict[tuple[str, Measure], float]:
    worths = {}
    for crossing in link.get("bounds", ()):
        bound = view["flows"][crossing["flow"]]["bounds"][crossing["measure"]]
        worth = bound["price"] * bound["room"]
        if worth and bound["level"] - bound["propagation"] >= BOUND_REACHED * bound["room"]:
            worths[crossing["flow"], crossing["measure"]] = worth
    return worths


def dearest(payments: Mapping[_Key, float], whole: float) -> list[_Key]:
    """Those that are more than a negligible part of the `whole`, the largest first."""
    counted = (key for key in payments if payments[key] > NEGLIGIBLE * whole)
    return sorted(counted, key=lambda key: -payments[key])


def is_full(link: LinkEntry) -> bool:
    return reaches(link["load"], link["capacity"])


def is_missed(bound: BoundState) -> bool:
    worst = max(bound["level"], bound["measured"] or 0)
    return bound["conflict"] is not None or not reaches(bound["limit"], worst)


def reaches(rate: float, bound: float) -> bool:
    return rate >= bound * (1 - TOLERANCE)
