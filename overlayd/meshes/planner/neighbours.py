"""Who is whose neighbour in an offered mesh.

Hosts stand in the order in which they came, the source first, and each keeps several neighbours among
those before it. So a path to the source is left whichever of them depart, unless all of one host's do.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from math import ceil
from statistics import median
from zlib import crc32

NEIGHBOURS = 4
# A host with a larger uplink than most gets more, since no edge carries more than the mesh's rate.
NEIGHBOURS_PER_UPLINK = 3
MAX_NEIGHBOURS = 12
# Pairs that cannot reach each other stay, in case that passes, but only so many for each host.
MAX_CUT_OFF = 12


class Neighbourhood:
    def __init__(self, source: str, chosen: Mapping[str, list[str]] | None = None) -> None:
        self.source = source
        # The neighbours that were picked for each host.
        self.chosen: dict[str, list[str]] = {source: [], **(chosen or {})}

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Each edge's sender and receiver. None leads to the source, whichever end picked the other."""
        for host, neighbours in self.chosen.items():
            for neighbour in neighbours:
                if host != self.source:
                    yield neighbour, host
                if neighbour != self.source:
                    yield host, neighbour

    def follow(self, uplinks: Mapping[str, float | None], is_cut_off: Callable[[str, str], bool]) -> None:
        """`uplinks` has every host that is to be in the mesh, with its uplink if it has declared one."""
        order = dict.fromkeys([*(host for host in self.chosen if host in uplinks), *uplinks])
        self.chosen = {host: [n for n in self.chosen.get(host, ()) if n in uplinks] for host in order}
        usual = median([uplink for uplink in uplinks.values() if uplink] or [1.0])
        sizes = {host: (uplink or usual) / usual for host, uplink in uplinks.items()}
        degrees, failures = Counter[str](), Counter[str]()
        for host, neighbours in self.chosen.items():
            for neighbour in neighbours:
                (failures if is_cut_off(host, neighbour) else degrees).update((host, neighbour))

        earlier: list[str] = []
        for host, neighbours in self.chosen.items():
            wanted = min(max(NEIGHBOURS, ceil(NEIGHBOURS_PER_UPLINK * sizes[host])), MAX_NEIGHBOURS)
            working = sum(not is_cut_off(host, neighbour) for neighbour in neighbours)
            lacking = max(
                min(wanted, len(earlier)) - working, wanted - degrees[host] if failures[host] else 0
            )
            lacking = min(lacking, wanted + MAX_CUT_OFF - len(neighbours))
            if lacking > 0:
                # Where those before it cannot be reached, later ones have to do.
                free = [other for other in earlier if other not in neighbours] or list(order)
                ranked = sorted(
                    (
                        failures[other],
                        (degrees[other] + 1) / sizes[other],
                        crc32(f"{host}{other}".encode()),
                        other,
                    )
                    for other in free
                    if other != host and other not in neighbours and host not in self.chosen[other]
                )
                for *_, other in ranked[:lacking]:
                    neighbours.append(other)
                    degrees.update((host, other))
            earlier.append(host)
