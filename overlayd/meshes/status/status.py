"""What meshes add to the views of a host and of the overlay."""

from collections.abc import Mapping
from typing import Any

from overlayd.config.scenario.meshes import MESH_PREFIX
from overlayd.host.kind import Status
from overlayd.host.status.overview import add_link_users
from overlayd.meshes.part import Meshes
from overlayd.meshes.status.diagnosis import with_mesh_limits
from overlayd.meshes.status.digest import mesh_digests
from overlayd.meshes.status.overview import mesh_overviews
from overlayd.meshes.status.state import mesh_states, mesh_utility
from overlayd.wire.digest import Digest, Overview


class MeshStatus(Status[Meshes]):
    def add_state(self, part: Meshes, state: dict[str, Any]) -> None:
        meshes, now = mesh_states(part.pricing, state["host"]), part.ports.exchange.now
        for name, edges in part.allocation.edges.items():
            inbound = edges.incoming.items()
            meshes[name]["received"] = {host: 8 * edge.meter.bytes_per_second(now) for host, edge in inbound}
        state["meshes"] = meshes
        state["utility"] += mesh_utility(part.pricing)

    def add_digest(self, part: Meshes, digest: Digest) -> None:
        digest.meshes = mesh_digests(part.pricing, part.ports.exchange)

    def add_overview(self, overview: Overview, merged: Mapping[str, list[str]], view: dict[str, Any]) -> None:
        meshes = mesh_overviews(overview.digests, merged)
        add_link_users(view, "meshes", meshes, lambda name: name.startswith(MESH_PREFIX))

    def limits(self, view: Mapping[str, Any]) -> dict[str, Any]:
        return {"meshes": with_mesh_limits(view)}
