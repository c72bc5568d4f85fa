"""A shortest path from the source to each receiver, each by its own lengths, by Bellman and Ford's method."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from overlayd.meshes.pricing.classic.discovery import Discovery
from overlayd.meshes.pricing.classic.rounds import Note, Notes, Rounds, Steps


def shortest_paths(
    step: Rounds, mesh: Discovery, lengths: Mapping[str, Sequence[int]]
) -> Steps[dict[int, str]]:
    """For each receiver whose path comes to this host, where from. `lengths` are by tail and receiver."""
    previous = yield from _predecessors(step, mesh, lengths)
    rank = mesh.ranks.get(step.site.name)
    arrivals: dict[int, str] = {}
    marked, start = [] if rank is None else [rank], step.pulse
    while step.pulse == start or not step.is_quiet:
        notes: Notes = defaultdict(dict)
        for receiver in marked:
            if receiver in previous and receiver not in arrivals:
                arrivals[receiver] = tail = previous[receiver]
                notes[tail][receiver] = 0
        heard = yield from step.swap(notes, is_busy=step.pulse == start)
        marked = [receiver for note in heard.values() for receiver in note]
    return arrivals


def _predecessors(
    step: Rounds, mesh: Discovery, lengths: Mapping[str, Sequence[int]]
) -> Steps[dict[int, str]]:
    distances: Note = dict.fromkeys(range(mesh.receivers), 0) if step.site.is_source else {}
    previous: dict[int, str] = {}
    news, start = dict(distances), step.pulse
    while step.pulse == start or not step.is_quiet:
        notes = dict.fromkeys(mesh.capacities.out, news) if news else {}
        heard = yield from step.swap(notes, is_busy=step.pulse == start)
        news = {}
        for tail, note in heard.items():
            length = lengths[tail]
            for receiver, before in note.items():
                # Of equally long paths, the one with fewest hops wins.
                distance = before + length[receiver] + 1
                if receiver not in distances or distance < distances[receiver]:
                    distances[receiver] = news[receiver] = distance
                    previous[receiver] = tail
    return previous
