"""One host's whole part in computing a mesh's rates, from the values that the last computation left."""

from dataclasses import dataclass, field

from overlayd.meshes.pricing.classic.discovery import Discovery, Edges, discover
from overlayd.meshes.pricing.classic.max_throughput import MaxThroughput, rescale
from overlayd.meshes.pricing.classic.min_cost import Multipliers, begin_min_cost
from overlayd.meshes.pricing.classic.push_relabel import least_flow
from overlayd.meshes.pricing.classic.rounds import Rates, Rounds, Steps
from overlayd.meshes.pricing.classic.trim_rates import trim

MAX_ITERATIONS = 512
# Results are put to use after 1, 4, 8, 16, 32 ... iterations, since trimming them takes as long as several.
CHECKPOINTS = frozenset({1, 4, 8, 16, 32, 64, 128, 256, MAX_ITERATIONS})
# From this checkpoint on, a method stops unless it has gained this part since the one before.
_PATIENCE, _WORTHWHILE = 64, 0.002
_MAX_REPAIRS = 24


@dataclass
class Standing:
    """What a host has to show, and to start from next time. Rates are in bit/s."""

    rate: int = 0
    outbound: Rates = field(default_factory=dict)
    # The numbers of the receivers that edges lead to.
    reached: list[int] = field(default_factory=list)
    # Of all computations together.
    iterations: int = 0
    untrimmed: Rates = field(default_factory=dict)
    multipliers: Multipliers = field(default_factory=dict)


def program(rounds: Rounds, standing: Standing) -> Steps[None]:
    mesh = yield from discover(rounds)
    standing.reached = mesh.order
    if not mesh.receivers:
        standing.rate, standing.outbound = 0, {}
    elif rounds.site.rate is not None:
        yield from _least_cost(rounds, mesh, rounds.site.rate, standing)
    elif mesh.has_host_limits:
        yield from _most_throughput(rounds, mesh, standing)
    else:
        standing.iterations += 1
        rate = yield from least_flow(rounds, mesh, mesh.capacities)
        yield from _adopt(rounds, mesh, mesh.capacities, rate, standing)


def _adopt(rounds: Rounds, mesh: Discovery, edges: Edges, rate: int, standing: Standing) -> Steps[None]:
    trimmed = yield from trim(rounds, mesh, edges, rate)
    standing.rate, standing.outbound = rate, trimmed.out


def _most_throughput(rounds: Rounds, mesh: Discovery, standing: Standing) -> Steps[None]:
    heads = mesh.capacities.out
    wanted = {head: standing.untrimmed.get(head, rounds.site.uplink // len(heads)) for head in heads}
    search = MaxThroughput(rounds, mesh, (yield from rescale(rounds, mesh, wanted)))
    adopted = -1
    while search.iterations < MAX_ITERATIONS:
        yield from search.iterate()
        standing.iterations += 1
        standing.untrimmed = search.best.out
        if search.iterations in CHECKPOINTS:
            if search.rate > adopted * (1 + _WORTHWHILE):
                adopted = search.rate
                yield from _adopt(rounds, mesh, search.best, adopted, standing)
            elif search.iterations >= _PATIENCE:
                return


def _least_cost(rounds: Rounds, mesh: Discovery, goal: int, standing: Standing) -> Steps[None]:
    method = yield from begin_min_cost(rounds, mesh, goal, standing.multipliers)
    best_rate, best_cost = -1, 0
    while method.iterations < MAX_ITERATIONS:
        yield from method.iterate()
        standing.iterations += 1
        if method.iterations in CHECKPOINTS:
            standing.multipliers = method.multipliers
            search = yield from _within_limits(rounds, mesh, method.recovered(), goal)
            rate = min(search.rate, goal)
            edges = yield from trim(rounds, mesh, search.best, rate)
            cost = yield from method.total_cost(edges.into)
            is_stalled = rate == best_rate and abs(cost - best_cost) <= _WORTHWHILE * best_cost
            if (rate, -cost) > (best_rate, -best_cost):
                best_rate, best_cost = rate, cost
                standing.rate, standing.outbound = rate, edges.out
            if is_stalled and method.iterations >= _PATIENCE:
                return


def _within_limits(rounds: Rounds, mesh: Discovery, into: Rates, goal: int) -> Steps[MaxThroughput]:
    """Mean flows keep to the limits only in the end. Table 4 makes up what cutting them back loses."""
    edges = yield from rescale(rounds, mesh, (yield from rounds.tell(into)))
    search = MaxThroughput(rounds, mesh, edges, goal)
    while search.rate < goal and search.iterations < _MAX_REPAIRS:
        yield from search.iterate()
    return search
