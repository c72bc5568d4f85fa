"""How a scenario's events change what is there."""

import copy
from collections.abc import Iterable, Iterator
from itertools import chain, count, groupby
from typing import Self

from overlayd.config.scenario.schema import Event, Scenario


class Situation:
    """The capacities, stopped traffic and crashed hosts at one moment; at first, before any event."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.capacities = dict(scenario.capacities)
        self.crashed: set[str] = set()
        self.stopped: set[str] = set()
        # Undoing the events, last to first, leaves each flow as its first event finds it.
        for event in reversed(scenario.events):
            if event.start is not None:
                self.stopped.add(event.start)
            elif event.stop is not None:
                self.stopped.discard(event.stop)

    def apply(self, event: Event) -> None:
        if event.start is not None:
            self.stopped.discard(event.start)
        elif event.stop is not None:
            self.stopped.add(event.stop)
        elif event.crash is not None:
            self.crashed.add(event.crash)
        elif event.restart is not None:
            self.crashed.discard(event.restart)
        elif event.link is not None and event.capacity is not None:
            self.capacities[event.link] = event.capacity

    def present_flows(self, absent_hosts: Iterable[str] = ()) -> list[str]:
        """The flows that can carry data, parents first."""
        down = self.crashed.union(absent_hosts)
        flows = self._scenario.flows
        present: dict[str, None] = {}
        for name in self._scenario.parents_first:
            flow = flows[name]
            is_fed = flow.parent is None or flow.parent in present
            if is_fed and name not in self.stopped and flow.sender not in down and flow.receiver not in down:
                present[name] = None
        return list(present)

    def present_topics(self, absent_hosts: Iterable[str] = ()) -> list[str]:
        """The topics that have a source. A host that is down takes only its own classes and costs away."""
        down = self.crashed.union(absent_hosts)
        topics = self._scenario.topics.items()
        return [name for name, topic in topics if name not in self.stopped and topic.source not in down]

    def present_meshes(self, absent_hosts: Iterable[str] = ()) -> list[str]:
        """The meshes that have a source. `Mesh.live_edges` says what is left of each."""
        down = self.crashed.union(absent_hosts)
        meshes = self._scenario.meshes.items()
        return [name for name, mesh in meshes if name not in self.stopped and mesh.source not in down]

    def snapshot(self) -> Self:
        """A copy that later events leave alone."""
        other = copy.copy(self)
        other.capacities = dict(self.capacities)
        other.crashed = set(self.crashed)
        other.stopped = set(self.stopped)
        return other


def choose_coordinator(scenario: Scenario) -> str:
    """For a run of the whole scenario: its first host that never crashes, or else an extra one."""
    crashing = {event.crash for event in scenario.events}
    extras = (f"coordinator{number or ''}" for number in count())
    return next(name for name in chain(scenario.host_names, extras) if name not in crashing)


def phases(scenario: Scenario) -> Iterator[tuple[float, Situation]]:
    """Time 0 and each later event time, with the situation once that time's events have happened."""
    situation = Situation(scenario)
    if not scenario.events or scenario.events[0].at > 0:
        yield 0.0, situation.snapshot()
    for start, events in groupby(scenario.events, key=lambda event: event.at):
        for event in events:
            situation.apply(event)
        yield start, situation.snapshot()
