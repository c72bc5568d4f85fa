"""Follows a flow's limit up to its real cause, and gathers what `overlayd explain` says of it."""

from typing import Any

from overlayd.cli.overview import Overview
from overlayd.host.status.diagnosis import is_full

GROWTH = 0.1
# Each costs a solution of the overlay.
MAX_LINKS = 4
MAX_BOUNDS = 3


def explanation(overview: Overview, name: str) -> dict[str, Any]:
    flows = overview["flows"]
    chain = _chain(overview, name)
    cause = flows[chain[-1]]
    links, bounds = [], [(bound["flow"], bound["measure"]) for bound in cause["limit"].get("bounds", ())]
    if cause["limit"]["kind"] in ("link", "bound", "min_rate"):
        priced = (link for member in reversed(chain) for link in flows[member]["limit"]["links"])
        links = list(dict.fromkeys(priced))
    gains = _gains(overview, name, [*links[:MAX_LINKS], *bounds[:MAX_BOUNDS]])
    return {
        "host": overview["host"],
        "complete": overview["complete"],
        "name": name,
        "flow": flows[name],
        "chain": chain,
        "cause": cause,
        "links": {link: _link(overview, link) | {"gain": gains.get(link)} for link in links},
        "bounds": [
            {
                "flow": flow,
                "measure": measure,
                **flows[flow]["bounds"][measure],
                "gain": gains.get((flow, measure)),
            }
            for flow, measure in bounds
        ],
    }


def _chain(overview: Overview, name: str) -> list[str]:
    """The flow, and each parent that limits the one before."""
    flows, chain = overview["flows"], {name: None}
    while (parent := flows[name]["limit"].get("flow")) in flows and parent not in chain:
        chain[name := parent] = None
    return list(chain)


def _link(overview: Overview, name: str) -> dict[str, Any]:
    link, flows = overview["links"][name], overview["flows"]
    rates = {member: flows[member]["rate"] if member in flows else None for member in link["flows"]}
    return {
        **link,
        "full": is_full(link),
        "flows": dict(sorted(rates.items(), key=lambda item: -(item[1] or 0))),
    }


def _gains(
    overview: Overview, name: str, limits: list[str | tuple[str, str]]
) -> dict[str | tuple[str, str], float]:
    if not limits or not overview["complete"]:
        return {}
    try:
        from overlayd.cli.explain.what_if import gains
    except ModuleNotFoundError:
        return {}  # The small image has no solver, and the price alone will do.

    return gains(overview, name, limits, GROWTH)
