"""What a flow would get from a wider link or a looser bound, by solving the overlay that is reported."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from overlayd.cli.overview import Overview
from overlayd.config.degradation import Bound, Degradation, Measure
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.meshes import reachable
from overlayd.host.status.overview import FlowEntry, LinkEntry
from overlayd.solver.solver import SolverError, bounded_rates

# Beyond this, solving takes longer than an answer may.
MAX_FLOWS = 2000
_MOST_FOR_OTHERS = 0.9999


# A link by its name, or a bound by its flow and measure.
Limit = str | tuple[str, str]
LinkIds = dict[str, list[str]]


def gains(overview: Overview, flow: str, limits: list[Limit], growth: float) -> dict[Limit, float]:
    """The bit/s that `flow` gains if one limit alone grows by this fraction. Empty if there is no telling."""
    names = _entangled(overview, flow)
    if len(names) > MAX_FLOWS:
        return {}
    # Numbers stand in for names, some of which a scenario would not accept.
    flow_ids = {name: f"f{number}" for number, name in enumerate(names)}
    link_ids = {name: _copies(number, link) for number, (name, link) in enumerate(overview["links"].items())}
    flows = {
        flow_ids[name]: _planned(overview["flows"][name], flow_ids[name], flow_ids, link_ids)
        for name in names
    }

    with_users: Mapping[str, Mapping[str, Any]] = overview["links"]
    for name, link in with_users.items():
        # Topics and meshes are taken to keep their rates.
        others = sum(load for kind in ("topics", "meshes") for load in link.get(kind, {}).values())
        if load := min(others, _MOST_FOR_OTHERS * link["capacity"]):
            held = {"route": link_ids[name], "min_rate": max(load, 1.0), "max_rate": max(load, 1.0)}
            flows[f"others on {link_ids[name][0]}"] = {"from": "source", "to": "sink"} | held

    def rate_with(looser: Limit | None) -> float:
        links = {
            copy: {"capacity": link["capacity"] * (1 + growth * (name == looser))}
            for name, link in overview["links"].items()
            for copy in link_ids[name]
        }
        bounds = _bounds(overview, flow_ids, link_ids, {looser: growth})
        return bounded_rates(make_scenario({"links": links, "flows": flows}), bounds)[flow_ids[flow]]

    try:
        present = rate_with(None)
        return {limit: rate_with(limit) - present for limit in limits}
    except (ValidationError, SolverError):
        return {}


def _copies(number: int, link: LinkEntry) -> list[str]:
    """A bound counts each link once, so one that a way crosses twice becomes two alike."""
    times = max((crossing["times"] for crossing in link.get("bounds", ())), default=1)
    return [f"l{number}.{copy}" for copy in range(times)]


def _bounds(
    overview: Overview, flow_ids: dict[str, str], link_ids: LinkIds, growths: Mapping[Limit | None, float]
) -> list[Bound]:
    """A subscriber's bound covers more than its own flow's route, so a scenario could not say it."""
    ways: dict[tuple[str, Measure], dict[str, Degradation]] = defaultdict(dict)
    for name, link in overview["links"].items():
        for crossing in link.get("bounds", ()):
            kind = Degradation.model_validate(link["degradation"]).as_seen_by(crossing["measure"])
            ways[crossing["flow"], crossing["measure"]] |= dict.fromkeys(
                link_ids[name][: crossing["times"]], kind
            )
    found = []
    for (flow, measure), way in ways.items():
        bound = overview["flows"][flow]["bounds"][measure]
        if flow in flow_ids and bound["conflict"] is None:
            room = bound["room"] + bound["limit"] * growths.get((flow, measure), 0.0)
            found.append(Bound(flow_ids[flow], measure, room, 0.0, way))
    return found


def _entangled(overview: Overview, flow: str) -> list[str]:
    """The flows that can affect this one through any number of links and parents."""
    # No name has a control character, so a link cannot be mistaken for a flow.
    flows, ties = overview["flows"], []
    for name, other in flows.items():
        ties += [(name, f"\0{link}") for link in other["links"]]
        ties += [(name, other["parent"])] if other["parent"] in flows else []
    return sorted(flows.keys() & reachable(flow, [*ties, *((b, a) for a, b in ties)]))


def _planned(flow: FlowEntry, own_id: str, flow_ids: dict[str, str], link_ids: LinkIds) -> dict[str, Any]:
    parent = flow_ids.get(flow["parent"] or "")
    bounds = [bound for bound in (flow["max_rate"], flow["demand"]) if bound is not None]
    # What is out of sight is taken to stay as it is.
    if flow["limit"]["kind"] in ("silent", "unknown") or (flow["parent"] is not None and parent is None):
        bounds.append(flow["rate"])
    return {
        "from": f"end of {parent}" if parent else "source",
        "to": f"end of {own_id}",
        "parent": parent,
        "route": [copy for link in flow["links"] for copy in link_ids.get(link, ())],
        "min_rate": min(flow["min_rate"], flow["rate"], *bounds),
        "max_rate": max(1.0, min(bounds)) if bounds else None,
        "utility": flow["utility"],
    }
