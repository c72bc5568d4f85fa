"""What delivery needs to know of a mesh. Rates are in Mbit/s."""

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

from overlayd.session.exchange import Exchange
from overlayd.wire.messages.transfers import Holds, Wants


class MeshView(Protocol):
    source: str
    rate: float
    receivers: tuple[str, ...]
    reason: str | None
    outbound: Mapping[str, float]
    inbound: Mapping[str, float]
    stripes: Mapping[int, tuple[str, ...]]
    weights: Mapping[int, float]
    supply: Callable[[str, int], bytes | None] | None
    deliver: Callable[[str, list[bytes]], None] | None

    def wake(self, neighbour: str) -> None: ...


def said_by_neighbours(
    exchange: Exchange, view: MeshView, mesh: str, attempt: int
) -> Iterator[tuple[str, Wants | Holds]]:
    """What they said before this host was ready for it."""
    # No set: its order differs between processes, and a seed would not replay its run.
    for host in {**view.inbound, **view.outbound}:
        for said in exchange.heard_from(host):
            if isinstance(said, Wants | Holds) and said[:2] == (mesh, attempt):
                yield host, said
