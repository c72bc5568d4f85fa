"""What `overlayd explain` says of a mesh: what limits it or makes it dear, and what more would be worth."""

from collections.abc import Iterator
from typing import Any

from overlayd.cli.explain.flows import GROWTH, MAX_LINKS
from overlayd.cli.explain.text import LEAST_GAIN, Explanation, link_taken
from overlayd.cli.overview import Overview, bound_names, link_names, natural_order
from overlayd.cli.report import short_rate
from overlayd.config.errors import listed
from overlayd.config.quantities import MEGABIT
from overlayd.host.status.diagnosis import TOLERANCE
from overlayd.meshes.overview import MeshEntry, is_short

MAX_DEAREST = 3


def mesh_explanation(overview: Overview, name: str) -> dict[str, Any]:
    mesh = overview["meshes"][name]
    what_if = _what_if(overview, name) if overview["complete"] and mesh["rate"] else None
    named = [limit["link"] for limit in (what_if["limits"] if what_if else ()) if "link" in limit]
    return {
        "host": overview["host"],
        "complete": overview["complete"],
        "name": name,
        "mesh": mesh,
        "links": {link: overview["links"][link] for link in [*mesh["limit"]["links"], *named]},
        "what_if": what_if,
    }


def _what_if(overview: Overview, name: str) -> dict[str, Any] | None:
    try:
        from overlayd.cli.explain.mesh_what_if import mesh_gains
    except ModuleNotFoundError:
        return None  # The small image has no solver, and the prices alone will do.

    return mesh_gains(overview, name, GROWTH, MAX_LINKS)


def mesh_lines(found: Explanation) -> Iterator[str]:
    name, mesh = found["name"], found["mesh"]
    opening = f"Mesh {name}, from {mesh['source']}"
    if mesh["rate"] is not None:
        reached = mesh["receivers"] - len(mesh["unreached"])
        opening += f", brings {short_rate(mesh['rate'])} to {reached:,} of {mesh['receivers']:,} receivers"
    yield opening + (f", at a cost of {mesh['cost']:.4g}." if mesh["goal"] == "cost" else ".")
    if mesh["unreached"]:
        yield f"No working edge leads to {listed(sorted(mesh['unreached'], key=natural_order))}."
    if is_short(mesh):
        yield f"That is below its fixed rate of {short_rate(mesh['fixed_rate'])}."
    yield from _cause(mesh)
    if found["what_if"] is not None:
        yield from _worth(found)
        return
    for link_name in mesh["limit"]["links"][:MAX_LINKS]:
        link = found["links"][link_name]
        yield ""
        yield link_taken(link_name, link, name, link["meshes"][name])
        yield f"Its price is {link['price']:.3g} for each Mbit/s."


def _cause(mesh: MeshEntry) -> Iterator[str]:
    limit = mesh["limit"]
    links = link_names(limit["links"])
    match limit["kind"]:
        case "cut":
            edges = listed([" > ".join(pair) for pair in limit["edges"]])
            yield f"It is limited by a cut: all that reaches {listed(limit['hosts'])} must cross {edges}."
        case "link":
            yield f"It is limited by the full {links}."
        case "bound":
            yield f"It is limited by {bound_names(limit['bounds'])}, on {links}."
        case "fixed_rate":
            yield "It has its fixed rate, so more capacity could only make it cheaper."
            costs = {f"{e['from']} > {e['to']}": e["cost"] * e["rate"] / MEGABIT for e in mesh["edges"]}
            if dearest := sorted(filter(costs.get, costs), key=lambda edge: -costs[edge])[:MAX_DEAREST]:
                yield f"It spends most on {listed([f'{edge} ({costs[edge]:.3g})' for edge in dearest])}."
        case "idle":
            yield f"It takes no capacity: {mesh['reason']}."
        case "silent":
            yield f"There is no answer from {listed(limit['hosts'])}. Check that overlayd runs there."
        case _:
            yield "It has not settled. Ask again in a moment."


def _worth(found: Explanation) -> Iterator[str]:
    what_if, mesh = found["what_if"], found["mesh"]
    best, limits, is_cost = what_if["best"], what_if["limits"], what_if["measure"] == "cost"

    def outcome(gain: float) -> str:
        if gain <= LEAST_GAIN * best:
            return "save nothing" if is_cost else "gain nothing: other limits hold it too"
        return f"save about {gain:.2g}" if is_cost else f"gain about {short_rate(float(f'{gain:.2g}'))}"

    if is_cost and mesh["cost"] > best * (1 + TOLERANCE):
        yield f"The same links would allow a cost of {best:.4g}."
    elif not is_cost and mesh["rate"] < best * (1 - TOLERANCE):
        yield f"The same links would allow {short_rate(best)}."
    if is_cost and not limits:
        yield "No limit keeps it from its cheapest edges."
    for limit in limits[:MAX_LINKS]:
        yield ""
        if "link" in limit:
            link = found["links"][limit["link"]]
            yield link_taken(limit["link"], link, found["name"], link["meshes"][found["name"]])
        else:
            yield f"The edge from {' to '.join(limit['edge'])} has {short_rate(limit['capacity'])}."
        more = short_rate(limit["capacity"] * GROWTH)
        yield f"With {GROWTH:.0%} more ({more}) all to itself, the mesh would {outcome(limit['gain'])}."
    if limits[1:]:
        yield ""
        each = f"each of the {len(limits):,} limits that count"
        yield f"With {GROWTH:.0%} more on {each}, it would {outcome(what_if['together'])}."
