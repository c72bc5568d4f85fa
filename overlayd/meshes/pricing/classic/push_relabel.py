"""A flow from the source to each receiver, all at once, by the push-relabel method (the paper's Table 2).

It runs backwards: a receiver starts with a deficit, which moves towards the source. So all flows start from
the same labels, the hops from the source, and a flow costs nothing at the hosts that it never comes near.
In a payload, key t is the sender's new label for receiver t's flow, and key ~t is an amount that it draws.
"""

from collections import defaultdict
from collections.abc import Container

from overlayd.meshes.pricing.classic.discovery import Discovery, Edges
from overlayd.meshes.pricing.classic.rounds import Payload, Payloads, Rates, Rounds, Steps

# A neighbour may be drawing on this host in the same pulse, and labels stay valid only up to this rise.
_MAX_RISE = 2


class Flow:
    """One receiver's flow at one host. `drawn` is the net amount that comes from each neighbour."""

    __slots__ = ("deficit", "drawn", "label", "labels", "rooms")

    def __init__(self, label: int, labels: dict[str, int], rooms: Rates) -> None:
        self.label = label
        self.labels = labels
        self.rooms = rooms
        self.drawn: Rates = {}
        self.deficit = 0


class MaxFlows:
    """A label of `longest` means cut off from the source, so no path of that many hops is tried."""

    def __init__(self, rounds: Rounds, mesh: Discovery, edges: Edges, longest: int) -> None:
        self.flows: dict[int, Flow] = {}
        self._rounds, self._mesh, self._edges, self._longest = rounds, mesh, edges, longest
        self._near = [host for host in rounds.site.neighbours if host in edges.out or host in edges.into]
        self._labels = {host: mesh.depths[host] for host in self._near}
        self._rooms = {host: edges.into.get(host, 0) for host in self._near}
        self._sinks = {rank: host for host, rank in mesh.ranks.items()}

    def run(self, demand: int, skipped: Container[int] = ()) -> Steps[None]:
        """Afterwards the source's `deficit` for a receiver is what reaches it, which is at most `demand`."""
        rounds = self._rounds
        due: dict[int, None] = {}
        rank = self._mesh.ranks.get(rounds.site.name)
        if rank is not None and rank not in skipped:
            self._flow(rank).deficit, due[rank] = demand, None
        for _ in rounds.until_quiet():
            payloads, due = ({}, {}) if rounds.site.is_source else self._work(due)
            heard = yield from rounds.swap(payloads, is_busy=bool(due))
            for host, payload in heard.items():
                self._hear(host, payload, due)

    def reaching(self, rank: int) -> int:
        """Known only at the source."""
        return self.flows[rank].deficit if rank in self.flows else 0

    def cut_edges(self, rank: int) -> list[str]:
        """The heads of this host's edges in the smallest cut of a flow that fell short."""
        flow = self.flows.get(rank)
        if flow is None or flow.label >= self._longest:
            return []
        return [head for head in self._edges.out if flow.labels[head] >= self._longest]

    def _flow(self, rank: int) -> Flow:
        flow = self.flows.get(rank)
        if flow is None:
            label = self._mesh.depths[self._rounds.site.name]
            flow = self.flows[rank] = Flow(label, dict(self._labels), dict(self._rooms))
            if (sink := self._sinks.get(rank)) in flow.rooms:
                # A flow that passed through its own receiver would arrive there twice.
                flow.rooms[sink] = 0
        return flow

    def _hear(self, host: str, payload: Payload, due: dict[int, None]) -> None:
        for key, value in payload.items():
            rank = key if key >= 0 else ~key
            flow = self._flow(rank)
            if key >= 0:
                flow.labels[host] = value
            else:
                flow.deficit += value
                flow.rooms[host] += value
                flow.drawn[host] = flow.drawn.get(host, 0) - value
            due[rank] = None

    def _work(self, due: dict[int, None]) -> tuple[Payloads, dict[int, None]]:
        """Relabels even without a deficit, so that a part that is cut off finds out together."""
        draws: Payloads = defaultdict(dict)
        labels: Payload = {}
        again: dict[int, None] = {}
        for rank in due:
            flow = self.flows[rank]
            if flow.label >= self._longest:
                continue
            fitting = self._longest
            for host, room in flow.rooms.items():
                if room and flow.labels[host] < fitting - 1:
                    fitting = flow.labels[host] + 1
            if fitting > flow.label:
                labels[rank] = flow.label = min(fitting, flow.label + _MAX_RISE)
            if fitting > flow.label or (fitting < self._longest and self._draw(rank, flow, draws)):
                again[rank] = None
        payloads = {host: labels | draws[host] if host in draws else labels for host in self._near}
        return {host: payload for host, payload in payloads.items() if payload}, again

    def _draw(self, rank: int, flow: Flow, draws: Payloads) -> bool:
        """Says whether that filled an edge, so that the label may have to rise."""
        has_filled = False
        for host, room in flow.rooms.items():
            if not flow.deficit:
                break
            if room and flow.labels[host] < flow.label:
                draws[host][~rank] = amount = min(room, flow.deficit)
                flow.deficit -= amount
                flow.rooms[host] -= amount
                flow.drawn[host] = flow.drawn.get(host, 0) + amount
                has_filled |= amount == room
        return has_filled


def ceiling(rounds: Rounds, edges: Edges) -> Steps[int]:
    """No flow can be more than the source sends, and the least is no more than any receiver is sent."""
    own = sum((edges.out if rounds.site.is_source else edges.into).values())
    return (yield from rounds.agree({0: own} if rounds.site.is_source or edges.into else {}))[0]


def least_flow(rounds: Rounds, mesh: Discovery, edges: Edges) -> Steps[int]:
    """The rate that these edges can bring to every receiver."""
    flows = MaxFlows(rounds, mesh, edges, mesh.receivers + 1)
    yield from flows.run((yield from ceiling(rounds, edges)))
    found = {0: min(map(flows.reaching, range(mesh.receivers)))} if rounds.site.is_source else {}
    return (yield from rounds.agree(found))[0]
