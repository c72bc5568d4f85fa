"""Finds what neighbours said before this host was ready for it."""

from collections.abc import Iterator

from overlayd.meshes.data.mesh_view import MeshView
from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Holds, Wants


def said_by_neighbours(
    exchange: Exchange, part: MeshView, mesh: str, attempt: int
) -> Iterator[tuple[str, Wants | Holds]]:
    # No set: its order differs between processes, and a seed would not replay its run.
    for host in {**part.inbound, **part.outbound}:
        for said in exchange.heard_from(host):
            if isinstance(said, Wants | Holds) and said[:2] == (mesh, attempt):
                yield host, said
