"""What a host learns of a mesh before any rate is computed."""

from dataclasses import dataclass
from typing import NamedTuple

from overlayd.meshes.pricing.classic.rounds import UNLIMITED, Rates, Rounds, Steps, number_of


class Edges(NamedTuple):
    """A rate for each of a host's edges. Both ends of an edge hold the same figure."""

    out: Rates
    into: Rates


@dataclass(frozen=True)
class Discovery:
    """Only edges that the source can reach count. Receivers are ranked from 0, the farthest first."""

    capacities: Edges
    # The receivers' numbers, by rank.
    order: list[int]
    # Hops from the source, of this host and of its neighbours.
    depths: dict[str, int]
    deepest: int
    # Of this host and its neighbours. The source has none.
    ranks: dict[str, int]
    has_host_limits: bool

    @property
    def receivers(self) -> int:
        return len(self.order)

    @property
    def long_path(self) -> int:
        """Detours of this many hops add little, and ruling out every last one takes a pulse for each host."""
        return min(self.receivers + 1, 2 * self.deepest + 6)


def discover(rounds: Rounds) -> Steps[Discovery]:
    site = rounds.site
    yield from rounds.measure()
    depth = yield from _depth(rounds)
    out = {} if depth is None else dict(site.capacities)
    into = yield from rounds.tell(out)
    everyone = yield from rounds.gather(depth)
    is_limited = min(site.uplink, site.downlink) < UNLIMITED
    limits = yield from rounds.agree({0: 0} if is_limited else {})
    order = sorted((n for n, hops in everyone.items() if hops), key=lambda n: (-everyone[n], n))
    ranks = {number: rank for rank, number in enumerate(order)}
    near = {host: number_of(host) for host in (site.name, *site.neighbours)}
    return Discovery(
        capacities=Edges(out, into),
        order=order,
        depths={host: everyone[number] for host, number in near.items() if number in everyone},
        deepest=max(everyone.values(), default=0),
        ranks={host: ranks[number] for host, number in near.items() if number in ranks},
        has_host_limits=bool(limits),
    )


def _depth(rounds: Rounds) -> Steps[int | None]:
    depth = 0 if rounds.site.is_source else None
    is_news, start = rounds.site.is_source, rounds.pulse
    for _ in rounds.until_quiet():
        payloads = {head: {0: 0} for head in rounds.site.capacities} if is_news else {}
        heard = yield from rounds.swap(payloads)
        is_news = depth is None and bool(heard)
        if is_news:
            depth = rounds.pulse - start
    return depth
