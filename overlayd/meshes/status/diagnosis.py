"""What limits each mesh of an overview, or makes it dear. Rates are in bit/s."""

from collections.abc import Mapping
from math import inf
from typing import Any

from overlayd.config.scenario.mesh_feasibility import narrow_cut
from overlayd.host.status.link_diagnosis import (
    NEGLIGIBLE,
    TOLERANCE,
    Limit,
    Overview,
    is_full,
    limit_by_links,
    reaches,
)

Mesh = Mapping[str, Any]


def with_mesh_limits(overview: Overview) -> dict[str, Any]:
    meshes = overview.get("meshes", {})
    return {name: {**mesh, "limit": _limit(overview, mesh)} for name, mesh in meshes.items()}


def is_short(mesh: Mesh) -> bool:
    """Whether a mesh that has receivers misses its fixed rate."""
    is_running = mesh["rate"] is not None and not mesh["idle"]
    return is_running and not reaches(mesh["rate"], mesh["fixed_rate"] or 0.0)


def _limit(overview: Overview, mesh: Mesh) -> Limit:
    priced = _priced_links(overview, mesh)
    return {"links": priced} | _cause(overview, mesh, priced)


def _cause(overview: Overview, mesh: Mesh, priced: list[str]) -> Limit:
    if mesh["rate"] is None:
        return {"kind": "silent", "hosts": [mesh["source"]]}
    if mesh["idle"]:
        return {"kind": "idle"}
    if mesh["fixed_rate"] and not is_short(mesh):
        return {"kind": "fixed_rate"}
    if not mesh["rate"]:
        return {"kind": "silent", "hosts": mesh["silent"]} if mesh["silent"] else {"kind": "moving"}
    # A part of the edges would show cuts that are not there.
    if overview["complete"] and (cut := _cut(mesh)):
        return cut
    limit = limit_by_links(overview, priced) if priced else {"kind": "moving"}
    if limit["kind"] == "bound":
        return limit
    # A mesh that has a link to itself fills it whether or not there is a price on it.
    links = [name for name in dict.fromkeys([*priced, *mesh["links"]]) if name in overview["links"]]
    full = [name for name in links if is_full(overview["links"][name])]
    is_settled = limit["kind"] == "link" or reaches(mesh["rate"], mesh["planned"])
    return {"kind": "link", "links": full} if full and is_settled else {"kind": "moving"}


def _cut(mesh: Mesh) -> Limit | None:
    absent = {*mesh["unreached"], *mesh["silent"]}
    edges = [edge for edge in mesh["edges"] if edge["from"] not in absent and edge["to"] not in absent]
    widths = {(edge["from"], edge["to"]): edge["capacity"] or inf for edge in edges}
    cut = narrow_cut(mesh["source"], mesh["rate"] * (1 + TOLERANCE), widths, {})
    if cut is None or not reaches(cut.width, mesh["rate"]):
        return None
    return {"kind": "cut", "hosts": cut.hosts, "edges": [list(pair) for pair in cut.edges]}


def _priced_links(overview: Overview, mesh: Mesh) -> list[str]:
    """Those on which the mesh spends most come first."""
    links = overview["links"]
    spent = {name: load * links[name]["price"] for name, load in mesh["links"].items() if name in links}
    least = NEGLIGIBLE * max(spent.values(), default=0.0)
    return sorted((name for name in spent if spent[name] > least), key=lambda name: -spent[name])
