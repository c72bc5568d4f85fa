"""A shortest path from the source to each receiver, each by its own lengths, by Bellman and Ford's method."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from overlayd.meshes.pricing.classic.discovery import Discovery
from overlayd.meshes.pricing.classic.rounds import Payload, Payloads, Rounds, Steps


def shortest_paths(
    rounds: Rounds, mesh: Discovery, lengths: Mapping[str, Sequence[int]]
) -> Steps[dict[int, str]]:
    """For each receiver whose path comes to this host, where from. `lengths` are by tail and receiver."""
    previous = yield from _predecessors(rounds, mesh, lengths)
    rank = mesh.ranks.get(rounds.site.name)
    arrivals: dict[int, str] = {}
    marked = [] if rank is None else [rank]
    for _ in rounds.until_quiet():
        payloads: Payloads = defaultdict(dict)
        for receiver in marked:
            if receiver in previous and receiver not in arrivals:
                arrivals[receiver] = tail = previous[receiver]
                payloads[tail][receiver] = 0
        heard = yield from rounds.swap(payloads)
        marked = [receiver for payload in heard.values() for receiver in payload]
    return arrivals


def _predecessors(
    rounds: Rounds, mesh: Discovery, lengths: Mapping[str, Sequence[int]]
) -> Steps[dict[int, str]]:
    distances: Payload = dict.fromkeys(range(mesh.receivers), 0) if rounds.site.is_source else {}
    previous: dict[int, str] = {}
    news = dict(distances)
    for _ in rounds.until_quiet():
        payloads = dict.fromkeys(mesh.capacities.out, news) if news else {}
        heard = yield from rounds.swap(payloads)
        news = {}
        for tail, payload in heard.items():
            length = lengths[tail]
            for receiver, before in payload.items():
                # Of equally long paths, the one with fewest hops wins.
                distance = before + length[receiver] + 1
                if receiver not in distances or distance < distances[receiver]:
                    distances[receiver] = news[receiver] = distance
                    previous[receiver] = tail
    return previous
