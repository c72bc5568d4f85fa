"""What a mesh would get from wider links or edges, by solving it as it is reported.

Other traffic is taken to keep its rates, so all that is added goes to the mesh.
"""

from collections.abc import Collection
from typing import Any

from pydantic import ValidationError

from overlayd.cli.overview import Overview
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.meshes import reachable
from overlayd.host.status.diagnosis import NEGLIGIBLE
from overlayd.meshes.overview import is_short
from overlayd.solver.blocks.meshes import mesh_cost
from overlayd.solver.solver import SolverError, solve

# Beyond this, solving takes longer than an answer may.
MAX_EDGES = 1500

# A link by its name, or an edge by its ends.
Limit = str | tuple[str, str]


class _Model:
    """Numbers stand in for names, some of which a scenario would not accept."""

    def __init__(self, overview: Overview, name: str) -> None:
        mesh = overview["meshes"][name]
        absent = {*mesh["unreached"], *mesh["silent"]}
        edges = [edge for edge in mesh["edges"] if edge["to"] not in absent]
        hosts = reachable(mesh["source"], ((edge["from"], edge["to"]) for edge in edges))
        numbers = {host: f"h{number}" for number, host in enumerate(hosts)}
        self.is_for_cost = mesh["goal"] == "cost" and not is_short(mesh)
        self.capacities: dict[Limit, float] = {}
        self._taken: dict[Limit, float] = {}
        self._ids: dict[Limit, str] = {}
        planned = []
        for edge in (edge for edge in edges if edge["from"] in numbers):
            links = {link: overview["links"][link] for link in edge["links"] if link in overview["links"]}
            route = [self._add(key, _usable(link), _others(link, name)) for key, link in links.items()]
            # An edge also reports the capacity of its narrowest link as its own.
            if edge["capacity"] and all(edge["capacity"] < link["capacity"] for link in links.values()):
                route.append(self._add((edge["from"], edge["to"]), edge["capacity"], 0.0))
            ends = {"from": numbers[edge["from"]], "to": numbers[edge["to"]]}
            planned.append(ends | {"cost": edge["cost"], "route": route})
        rate = min(mesh["rate"] or 0.0, mesh["fixed_rate"] or 0.0)
        goal = {"goal": "cost", "rate": rate} if self.is_for_cost else {}
        self._mesh = {"source": "h0", "edges": planned} | goal

    def best(self, wider: Collection[Limit], growth: float) -> tuple[float, dict[Limit, float]]:
        """The least cost or the most bit/s, and what the whole of each limit is worth then."""
        links = {
            self._ids[limit]: {
                "capacity": max(1.0, size * (1 + growth * (limit in wider)) - self._taken[limit])
            }
            for limit, size in self.capacities.items()
        }
        scenario = make_scenario({"links": links, "meshes": {"m": self._mesh}})
        solution = solve(scenario)
        spread = solution.meshes["m"]
        worths = {
            limit: size * solution.link_prices[self._ids[limit]] for limit, size in self.capacities.items()
        }
        return mesh_cost(scenario.meshes["m"], spread) if self.is_for_cost else spread.rate, worths

    def _add(self, limit: Limit, capacity: float, taken: float) -> str:
        self.capacities[limit], self._taken[limit] = capacity, taken
        return self._ids.setdefault(limit, f"l{len(self._ids)}")


def _usable(link: Any) -> float:
    return float(min(link["capacity"], link.get("effective_capacity") or link["capacity"]))


def _others(link: Any, mesh: str) -> float:
    """The two loads are reported at different moments, and the mesh has at least what it says."""
    own = link["meshes"].get(mesh, 0.0)
    is_alone = not link["flows"] and not link["topics"] and len(link["meshes"]) == 1
    return 0.0 if is_alone else float(max(0.0, min(link["load"], _usable(link)) - own))


def mesh_gains(overview: Overview, name: str, growth: float, most: int) -> dict[str, Any] | None:
    """The limits that count, dearest first, with the `gain` from each of the first few and from all."""
    if len(overview["meshes"][name]["edges"]) > MAX_EDGES:
        return None
    try:
        model = _Model(overview, name)
        best, worths = model.best((), growth)
        # Breaking ties leaves traces of prices.
        least = NEGLIGIBLE * max([*worths.values(), 0.0])
        limits = sorted(
            (limit for limit in worths if worths[limit] > least), key=lambda limit: -worths[limit]
        )
        gains = {limit: abs(model.best([limit], growth)[0] - best) for limit in limits[:most]}
        together = abs(model.best(set(limits), growth)[0] - best) if limits[1:] else sum(gains.values())
    except (ValidationError, SolverError):
        return None
    return {
        "measure": "cost" if model.is_for_cost else "rate",
        "best": best,
        "together": together,
        "limits": [
            {"link" if isinstance(limit, str) else "edge": limit}
            | {"capacity": model.capacities[limit], "gain": gains.get(limit)}
            for limit in limits
        ],
    }
