"""The meshes of `/v1/overview`. Rates are in bit/s, and an edge's cost is for each Mbit/s."""

from collections.abc import Mapping
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.wire.digest import Digest, MeshDigest, MeshSourceDigest

# Stands in for a source that has not reported.
_UNKNOWN = dict.fromkeys(("rate", "planned", "receivers", "trees", "iterations", "reason"))


def mesh_overviews(
    digests: Mapping[str, Digest], merged: Mapping[str, list[str]]
) -> dict[str, dict[str, Any]]:
    """`merged` gives the links that each priced link stands for."""
    meshes: dict[str, dict[str, Any]] = {}
    for host, digest in digests.items():
        for name, part in digest.meshes.items():
            mesh = meshes.setdefault(name, _empty(part))
            if part.whole is not None:
                mesh |= _whole(part.whole)
            mesh["silent"] += [other for other in part.silent if other not in mesh["silent"]]
            for receiver, edge in part.edges.items():
                rate, capacity = edge.rate * MEGABIT, edge.capacity and edge.capacity * MEGABIT
                links = [each for link in edge.links for each in merged.get(link, [link])]
                ends = {"from": host, "to": receiver}
                mesh["edges"].append(
                    ends | {"rate": rate, "capacity": capacity, "cost": edge.cost, "links": links}
                )
                mesh["cost"] += edge.cost * edge.rate
                for link in links:
                    mesh["links"][link] = mesh["links"].get(link, 0.0) + rate
    return meshes


def _empty(part: MeshDigest) -> dict[str, Any]:
    return {
        "source": part.source,
        "goal": "cost" if part.fixed_rate else "throughput",
        "fixed_rate": part.fixed_rate and part.fixed_rate * MEGABIT,
        **_UNKNOWN,
        "idle": False,
        "cost": 0.0,
        "unreached": [],
        "silent": [],
        "edges": [],
        "links": {},
    }


def _whole(whole: MeshSourceDigest) -> dict[str, Any]:
    as_given = {
        key: getattr(whole, key) for key in ("receivers", "unreached", "trees", "iterations", "reason")
    }
    return as_given | {
        "rate": whole.rate * MEGABIT,
        "planned": whole.planned * MEGABIT,
        "idle": whole.is_idle,
    }
