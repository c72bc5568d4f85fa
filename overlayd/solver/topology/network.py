"""A topology as named, directed links with a capacity each. It notes whatever it had to leave out."""

import unicodedata
from collections.abc import Iterable
from itertools import pairwise
from statistics import median

from overlayd.config.errors import InputError
from overlayd.config.quantities import format_rate
from overlayd.solver.routing import Routing
from overlayd.solver.topology.graph import Edge, Topology

MAX_LABEL_BYTES = 40
# Of two paths that are equally long, the one with fewer hops wins.
HOP_LENGTH = 1e-6


def unique_names(labels: Iterable[str], fallback: str) -> list[str]:
    """Short names that differ, and that can be joined with `>` into names that differ."""
    names: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for label in labels:
        printable = "".join(c if c.isprintable() and c != ">" else " " for c in label)
        short = unicodedata.normalize("NFC", " ".join(printable.split())).encode()[:MAX_LABEL_BYTES]
        name = stem = short.decode(errors="ignore") or fallback
        while name in names:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem}#{repeats[stem]}"
        names[name] = None
    return list(names)


class Network:
    def __init__(self, topology: Topology, default_capacity: float | None) -> None:
        self.notes: list[str] = []
        self.numbers = {key: number for number, key in enumerate(topology.nodes)}
        self.names = unique_names((node.label for node in topology.nodes.values()), "router")
        self.links: dict[str, dict[str, float]] = {}
        edges = [edge for edge in topology.edges if edge.tail != edge.head]
        if not edges:
            raise InputError("there is no link between two different nodes")
        self.note(len(topology.edges) - len(edges), "links from a node to itself, left out")
        self._check_capacities(edges, default_capacity)
        timed = [edge.latency for edge in edges if edge.latency is not None]
        usual = median(timed) if timed else 0.0
        self.note(len(edges) - len(timed), "links of unknown latency, routed as if of median length")
        lengths: dict[tuple[int, int], float] = {}
        parallel = 0
        for edge in edges:
            ends = (self.numbers[edge.tail], self.numbers[edge.head])
            parallel += ends in lengths
            for hop in [ends] if edge.is_directed else [ends, ends[::-1]]:
                link = self.links.setdefault(self._link_name(*hop), {"capacity": 0.0, "latency": 0.0})
                link["capacity"] += edge.capacity or default_capacity or 0.0
                link["latency"] = max(link["latency"], round(edge.latency or 0.0, 7))
                lengths[hop] = (link["latency"] if edge.latency is not None else usual) + HOP_LENGTH
        self.note(parallel, "parallel links, whose capacities are added up")
        self.routing = Routing(len(self.names), lengths)

    def route(self, first: int, last: int) -> list[str] | None:
        path = self.routing.path(first, last)
        return None if path is None else [self._link_name(*hop) for hop in pairwise(path)]

    def note(self, count: int, what: str) -> None:
        if count:
            self.notes.append(f"{what}: {count:,}")

    def _link_name(self, tail: int, head: int) -> str:
        return f"{self.names[tail]}>{self.names[head]}"

    def _check_capacities(self, edges: list[Edge], default_capacity: float | None) -> None:
        missing = sum(edge.capacity is None for edge in edges)
        if default_capacity is not None:
            self.note(missing, f"links with no capacity, given {format_rate(default_capacity)}")
        elif missing:
            raise InputError(
                f"{missing:,} of {len(edges):,} links have no capacity; "
                "say what to use with --default-capacity, such as --default-capacity 1Gbps"
            )
