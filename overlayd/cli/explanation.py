"""Follows a flow's limit up to its real cause, and gathers what `overlayd explain` says of it."""

from typing import Any

from overlayd.host.diagnosis import Overview

GROWTH = 0.1
# Each costs a solution of the overlay.
MAX_LINKS = 4


def explanation(overview: Overview, name: str) -> dict[str, Any]:
    flows = overview["flows"]
    chain = _chain(overview, name)
    cause = flows[chain[-1]]
    links = []
    if cause["limit"]["kind"] in ("link", "min_rate"):
        priced = (link for member in reversed(chain) for link in flows[member]["limit"]["links"])
        links = list(dict.fromkeys(priced))
    gains = _gains(overview, name, links[:MAX_LINKS])
    return {
        "host": overview["host"],
        "complete": overview["complete"],
        "name": name,
        "flow": flows[name],
        "chain": chain,
        "cause": cause,
        "links": {link: _link(overview, link) | {"gain": gains.get(link)} for link in links},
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
    return {**link, "flows": dict(sorted(rates.items(), key=lambda item: -(item[1] or 0)))}


def _gains(overview: Overview, name: str, links: list[str]) -> dict[str, float]:
    if not links or not overview["complete"]:
        return {}
    try:
        from overlayd.cli.what_if import gains
    except ModuleNotFoundError:
        return {}  # The small image has no solver, and the price alone will do.

    return gains(overview, name, links, GROWTH)
