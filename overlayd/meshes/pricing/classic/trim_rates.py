"""Cuts edge rates down until each receiver is sent exactly the mesh's rate.

The paper gives an edge the largest of its flows, which may send a receiver more than it can use. By a lemma
of Lovász, a receiver that keeps only what its own flow uses takes nothing from any other. That holds for one
receiver at a time, so one waits for the next round if a receiver ranked before it is about to cut its flow.
"""

from overlayd.meshes.pricing.classic.discovery import Discovery, Edges
from overlayd.meshes.pricing.classic.push_relabel import MaxFlows
from overlayd.meshes.pricing.classic.rounds import Rounds, Steps

_TOO_SHORT = -1


def trim(rounds: Rounds, mesh: Discovery, edges: Edges, rate: int) -> Steps[Edges]:
    """`edges` must be able to bring `rate` to every receiver."""
    rank = mesh.ranks.get(rounds.site.name)
    trimmed: set[int] = set()
    longest = mesh.long_path
    while len(trimmed) < mesh.receivers:
        search = MaxFlows(rounds, mesh, edges, longest)
        yield from search.run(rate, skipped=trimmed)
        kept, harmed = edges.into, {}
        if rank is not None and rank not in trimmed:
            kept = {tail: search.flows[rank].drawn.get(tail, 0) for tail in edges.into}
            harmed = {
                other: 0
                for other, flow in search.flows.items()
                if other > rank and any(amount > kept.get(tail, 0) for tail, amount in flow.drawn.items())
            }
        if rounds.site.is_source:
            short = [t for t in range(mesh.receivers) if t not in trimmed and search.reaching(t) < rate]
            harmed = dict.fromkeys([*short, _TOO_SHORT] if short else [], 0)
        waiting = yield from rounds.agree(harmed)
        if _TOO_SHORT in waiting:
            if longest > mesh.receivers:
                raise ValueError("the edges do not carry the agreed rate")
            longest = min(2 * longest, mesh.receivers + 1)
        into = edges.into if rank in waiting else kept
        edges = Edges((yield from rounds.tell(into)), into)
        trimmed.update(other for other in range(mesh.receivers) if other not in waiting)
    return edges
