"""What a flow would get from a wider link, found by solving the overlay as the overview describes it."""

from collections import defaultdict
from typing import Any

from pydantic import ValidationError

from overlayd.host.diagnosis import Flow, Overview
from overlayd.model.scenario import Scenario
from overlayd.plan.solver import SolverError, solve

# Beyond this, solving takes longer than an answer may.
MAX_FLOWS = 2000


def gains(overview: Overview, flow: str, links: list[str], growth: float) -> dict[str, float]:
    """The bit/s that `flow` gains if one link alone grows by this fraction. Empty if there is no telling."""
    names = _entangled(overview, flow)
    if len(names) > MAX_FLOWS:
        return {}
    # Numbers stand in for names, some of which a scenario would not accept.
    flow_ids = {name: f"f{number}" for number, name in enumerate(names)}
    link_ids = {name: f"l{number}" for number, name in enumerate(overview["links"])}
    flows = {
        flow_ids[name]: _planned(overview["flows"][name], flow_ids[name], flow_ids, link_ids)
        for name in names
    }

    def rate_with(wider: str | None) -> float:
        capacities = {
            link_ids[name]: {"capacity": link["capacity"] * (1 + growth * (name == wider))}
            for name, link in overview["links"].items()
        }
        return solve(Scenario.model_validate({"links": capacities, "flows": flows})).rates[flow_ids[flow]]

    try:
        present = rate_with(None)
        return {link: rate_with(link) - present for link in links}
    except (ValidationError, SolverError):
        return {}


def _entangled(overview: Overview, flow: str) -> list[str]:
    """The flows that can affect this one through any number of links and parents."""
    neighbours: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for name, other in overview["flows"].items():
        ties = [("link", link) for link in other["links"]]
        for tie in [*ties, ("flow", other["parent"])] if other["parent"] in overview["flows"] else ties:
            neighbours["flow", name].append(tie)
            neighbours[tie].append(("flow", name))
    reached, stack = {("flow", flow)}, [("flow", flow)]
    while stack:
        fresh = set(neighbours[stack.pop()]) - reached
        reached |= fresh
        stack += fresh
    return sorted(name for kind, name in reached if kind == "flow")


def _planned(flow: Flow, own_id: str, flow_ids: dict[str, str], link_ids: dict[str, str]) -> dict[str, Any]:
    parent = flow_ids.get(flow["parent"])
    bounds = [bound for bound in (flow["max_rate"], flow["demand"]) if bound is not None]
    # What is out of sight is taken to stay as it is.
    if flow["limit"]["kind"] in ("silent", "unknown") or (flow["parent"] is not None and parent is None):
        bounds.append(flow["rate"])
    return {
        "from": f"end of {parent}" if parent else "source",
        "to": f"end of {own_id}",
        "parent": parent,
        "route": [link_ids[link] for link in flow["links"] if link in link_ids],
        "min_rate": min(flow["min_rate"], flow["rate"], *bounds),
        "max_rate": max(1.0, min(bounds)) if bounds else None,
        "utility": flow["utility"],
    }
