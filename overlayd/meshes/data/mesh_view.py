"""What delivery needs to know of a mesh. Rates are in Mbit/s."""

from collections.abc import Callable, Mapping
from typing import Protocol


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
