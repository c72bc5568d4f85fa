"""The subgradient method for most throughput under host limits (the paper's Table 4)."""

from collections import Counter
from collections.abc import Mapping
from math import ceil

from overlayd.meshes.pricing.classic.discovery import Discovery, Edges
from overlayd.meshes.pricing.classic.push_relabel import MaxFlows, ceiling
from overlayd.meshes.pricing.classic.rounds import Rounds, Steps

# The step is FIRST_STEP / (1 + k / HALVED_AFTER) of the rate, so that it suits any unit and size.
FIRST_STEP = 0.5
HALVED_AFTER = 10
# A cut's edges share its raise by their rates. This much more lets one that carries nothing grow.
LEAST_PART = 1 / 256
_RATE = -1


def rescale(rounds: Rounds, mesh: Discovery, wanted: Mapping[str, int]) -> Steps[Edges]:
    """The paper's stand-in for a projection: an edge is scaled by the tighter of its uplink and downlink.

    No edge falls to nothing, so that every host can tell which side of a cut it is on.
    """
    site, capacities = rounds.site, mesh.capacities.out
    out = {head: max(1, min(wanted.get(head, 0), most)) for head, most in capacities.items()}
    total = max(sum(out.values()), site.uplink)
    heard = yield from rounds.swap({head: {0: x, 1: x * site.uplink // total} for head, x in out.items()})
    total = max(sum(payload[0] for payload in heard.values()), site.downlink)
    into = {
        tail: max(1, min(payload[1], payload[0] * site.downlink // total)) for tail, payload in heard.items()
    }
    return Edges((yield from rounds.tell(into)), into)


class MaxThroughput:
    """`best` are the edge rates that have carried most so far, and `rate` is what they carry."""

    def __init__(self, rounds: Rounds, mesh: Discovery, edges: Edges, goal: int | None = None) -> None:
        self.best = self._edges = edges
        self.rate = 0
        self.iterations = 0
        self._rounds, self._mesh, self._goal = rounds, mesh, goal

    def iterate(self) -> Steps[None]:
        """Raises the edges of the smallest cut. Cuts within a step of the smallest count as ties."""
        rounds, mesh, edges = self._rounds, self._mesh, self._edges
        most = yield from ceiling(rounds, edges)
        size = max(1, int(FIRST_STEP * (self._goal or most) / (1 + self.iterations / HALVED_AFTER)))
        flows = MaxFlows(rounds, mesh, edges, mesh.long_path)
        yield from flows.run(most + size)
        found = {}
        if rounds.site.is_source:
            reached = [flows.reaching(rank) for rank in range(mesh.receivers)]
            enough = self._goal or min(reached) + size
            found = {rank: min(size, enough - got) for rank, got in enumerate(reached) if got < enough}
            found[_RATE] = min(reached)
        shortfalls = yield from rounds.agree(found)
        self.iterations += 1
        if (rate := shortfalls.pop(_RATE)) > self.rate:
            self.best, self.rate = edges, rate
        raises: Counter[str] = Counter()
        for rank, shortfall in shortfalls.items():
            for head in flows.cut_edges(rank):
                # A fixed rate had better be overshot, since trimming takes the surplus away again.
                part = 1.0 if self._goal else min(edges.out[head] / max(rate, 1) + LEAST_PART, 1.0)
                raises[head] = max(raises[head], ceil(part * shortfall))
        self._edges = yield from rescale(rounds, mesh, {h: x + raises[h] for h, x in edges.out.items()})
