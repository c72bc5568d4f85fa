"""A scenario's network apart from its traffic, for the simulator and the testbeds to build."""

from collections import Counter, defaultdict
from itertools import accumulate

from overlayd.cluster.layout import Paths
from overlayd.config.errors import InputError, quote
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.meshes import Edge
from overlayd.config.scenario.schema import Flow, Scenario, downlink_of, uplink_of

# A scenario must limit each tree somehow. This is far more than a daemon can send, so it tells nothing.
NOMINAL_MAX_RATE = 100e9
LEAST_QUEUE_BYTES = 6000


class Routes:
    """Raises `InputError`, in the name of the `flag`, if two hosts have more than one route."""

    def __init__(self, scenario: Scenario, flag: str) -> None:
        self._scenario, self._paths = scenario, Paths(scenario)
        flows_by_route: dict[tuple[str, str], dict[tuple[str, ...], str]] = defaultdict(dict)
        hops: list[tuple[str, Flow | Edge]] = [*scenario.flows.items()]
        hops += [(name, edge) for name, mesh in scenario.meshes.items() for edge in mesh.edges]
        for name, flow in hops:
            known = flows_by_route[flow.sender, flow.receiver]
            known.setdefault(flow.route, name)
            if len(known) > 1:
                first, second = map(quote, known.values())
                noun = "flows " if name in scenario.flows else ""
                raise InputError(
                    f"{flag}: {noun}{first} and {second} both go from {quote(flow.sender)} to "
                    f"{quote(flow.receiver)}, but by different routes, and routers cannot tell them apart"
                )
        self._of_flows = {pair: next(iter(known)) for pair, known in flows_by_route.items()}

    def between(self, sender: str, receiver: str) -> tuple[str, ...]:
        """The links and host limits on the way. Routes of flows and edges come before `paths`."""
        middle = self._of_flows.get((sender, receiver), self._paths.route(sender, receiver))
        names = dict.fromkeys([uplink_of(sender), *middle, downlink_of(receiver)])
        return tuple(name for name in names if name in self._scenario.capacities)


def _without_route(edge: Edge) -> Edge:
    return edge.model_copy(update={"route": (), "capacity": edge.capacity or NOMINAL_MAX_RATE})


def without_network(scenario: Scenario) -> Scenario:
    """The same hosts, flows and meshes, with nothing about routes or the capacities of links."""
    flows = {
        name: flow.model_copy(
            update={"route": (), "max_rate": flow.max_rate or max(NOMINAL_MAX_RATE, flow.min_rate)}
            if flow.parent is None
            else {"route": ()}
        )
        for name, flow in scenario.flows.items()
    }
    meshes = {
        name: dict(mesh.model_dump(exclude={"edges"}), edges=[_without_route(edge) for edge in mesh.edges])
        for name, mesh in scenario.meshes.items()
    }
    # A scenario's topics carry no data, so there is nothing to measure them by.
    events = [
        event
        for event in scenario.events
        if event.link is None and (event.start or event.stop) not in scenario.topics
    ]
    return make_scenario(
        {"hosts": {name: {} for name in scenario.hosts}, "flows": flows, "meshes": meshes, "events": events}
    )


def quantile(counts: Counter[float], share: float) -> float:
    """Of sampled queueing delays."""
    values, wanted = sorted(counts), share * counts.total()
    running = accumulate(counts[value] for value in values)
    return next((value for value, seen in zip(values, running, strict=True) if seen >= wanted), 0.0)
