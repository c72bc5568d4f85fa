"""The meshes of `/v1/overview`, and what limits each or makes it dear. Rates are in bit/s."""

from math import inf
from typing import TypedDict

from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.mesh_feasibility import narrow_cut
from overlayd.config.scenario.meshes import MESH_PREFIX, Goal
from overlayd.host.kind import ExpandLinks
from overlayd.host.status.diagnosis import TOLERANCE, dearest, is_full, limit_by_links, reaches
from overlayd.host.status.overview import Limit, OverlayView, add_link_users, bits
from overlayd.host.status.state import Ends
from overlayd.wire.digest import MeshDigest, MeshSourceDigest, Overview


class SourceFigures(TypedDict, total=False):
    """What only a mesh's source knows. The overview has nulls if it has not reported."""

    receivers: int | None
    unreached: list[str]
    trees: int | None
    iterations: int | None
    reason: str | None


class EdgeEntry(Ends):
    rate: float
    capacity: float | None
    cost: float  # For each Mbit/s.
    links: list[str]


class MeshLimit(Limit, total=False):
    edges: list[list[str]]


class MeshEntry(SourceFigures):
    source: str
    goal: Goal
    fixed_rate: float | None
    rate: float | None
    planned: float | None
    idle: bool
    cost: float
    silent: list[str]
    edges: list[EdgeEntry]
    links: dict[str, float]
    limit: MeshLimit


class MeshOverview(OverlayView):
    meshes: dict[str, MeshEntry]


def add_meshes(overview: Overview, expand: ExpandLinks, view: MeshOverview) -> None:
    view["meshes"] = {}
    for host, digest in overview.digests.items():
        for name, report in digest.meshes.items():
            mesh = view["meshes"].setdefault(name, _unreported(report))
            if (whole := report.whole) is not None:
                mesh = view["meshes"][name] = {**mesh, **source_figures(whole), "idle": whole.is_idle}
                mesh["rate"], mesh["planned"] = whole.rate * MEGABIT, whole.planned * MEGABIT
            mesh["silent"] += [other for other in report.silent if other not in mesh["silent"]]
            for receiver, edge in report.edges.items():
                ends: Ends = {"from": host, "to": receiver}
                rate, capacity, links = edge.rate * MEGABIT, bits(edge.capacity), expand(edge.links)
                mesh["edges"].append(
                    {**ends, "rate": rate, "capacity": capacity, "cost": edge.cost, "links": links}
                )
                mesh["cost"] += edge.cost * edge.rate
                for link in links:
                    mesh["links"][link] = mesh["links"].get(link, 0.0) + rate
    loads = {name: mesh["links"] for name, mesh in view["meshes"].items()}
    add_link_users(view, "meshes", loads, lambda name: name.startswith(MESH_PREFIX))


def source_figures(whole: MeshSourceDigest | None) -> SourceFigures:
    return {
        "receivers": whole.receivers if whole else None,
        "unreached": whole.unreached if whole else [],
        "trees": whole.trees if whole else None,
        "iterations": whole.iterations if whole else None,
        "reason": whole.reason if whole else None,
    }


def _unreported(report: MeshDigest) -> MeshEntry:
    return {
        "source": report.source,
        "goal": "cost" if report.fixed_rate else "throughput",
        "fixed_rate": bits(report.fixed_rate),
        "rate": None,
        "planned": None,
        **source_figures(None),
        "idle": False,
        "cost": 0.0,
        "silent": [],
        "edges": [],
        "links": {},
        "limit": {"kind": "moving"},  # Until it is diagnosed.
    }


def add_mesh_limits(view: MeshOverview) -> None:
    links = view["links"]
    for mesh in view.get("meshes", {}).values():
        spent = {name: load * links[name]["price"] for name, load in mesh["links"].items() if name in links}
        priced = dearest(spent, max(spent.values(), default=0.0))
        mesh["limit"] = {"links": priced, **_cause(view, mesh, priced)}


def is_short(mesh: MeshEntry) -> bool:
    """Whether a mesh that has receivers misses its fixed rate."""
    rate = mesh["rate"]
    return rate is not None and not mesh["idle"] and not reaches(rate, mesh["fixed_rate"] or 0.0)


def _cause(view: OverlayView, mesh: MeshEntry, priced: list[str]) -> MeshLimit:
    if (rate := mesh["rate"]) is None:
        return {"kind": "silent", "hosts": [mesh["source"]]}
    if mesh["idle"]:
        return {"kind": "idle"}
    if mesh["fixed_rate"] and not is_short(mesh):
        return {"kind": "fixed_rate"}
    if not rate:
        return {"kind": "silent", "hosts": mesh["silent"]} if mesh["silent"] else {"kind": "moving"}
    # With only some of the edges, there would seem to be cuts that are not there.
    if view["complete"] and (cut := _cut(mesh, rate)):
        return cut
    limit = limit_by_links(view, priced) if priced else Limit(kind="moving")
    if limit["kind"] == "bound":
        return {"kind": "bound", "bounds": limit["bounds"]}
    # A mesh that has a link to itself fills it whether or not there is a price on it.
    links = [name for name in dict.fromkeys([*priced, *mesh["links"]]) if name in view["links"]]
    full = [name for name in links if is_full(view["links"][name])]
    is_settled = limit["kind"] == "link" or reaches(rate, mesh["planned"] or 0.0)
    return {"kind": "link", "links": full} if full and is_settled else {"kind": "moving"}


def _cut(mesh: MeshEntry, rate: float) -> MeshLimit | None:
    absent = {*mesh["unreached"], *mesh["silent"]}
    edges = [edge for edge in mesh["edges"] if edge["from"] not in absent and edge["to"] not in absent]
    widths = {(edge["from"], edge["to"]): edge["capacity"] or inf for edge in edges}
    cut = narrow_cut(mesh["source"], rate * (1 + TOLERANCE), widths, {})
    if cut is None or not reaches(cut.width, rate):
        return None
    return {"kind": "cut", "hosts": cut.hosts, "edges": [list(pair) for pair in cut.edges]}
