"""What a host's program is made of: pulses, in each of which it swaps a payload with every neighbour.

A program is a generator that yields the payloads it sends and is resumed with those it gets. All hosts run
the same one, and take its branches only on figures that they have agreed, so they never fall out of step.
"""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from hashlib import blake2b
from typing import TypeVar

Result = TypeVar("Result")
Payload = dict[int, int]
# By neighbour. An empty payload may be left out.
Payloads = dict[str, Payload]
Steps = Generator[Payloads, Payloads, Result]
# In bit/s, by the host at the other end of the edge. Whole numbers keep flows exact.
Rates = dict[str, int]

UNLIMITED = 10**13


@dataclass(frozen=True)
class Site:
    """All that a host is told of a mesh. `rate` is None if the goal is throughput."""

    name: str
    is_source: bool
    rate: int | None
    neighbours: tuple[str, ...]
    capacities: Mapping[str, int]
    costs: Mapping[str, float]
    uplink: int = UNLIMITED
    downlink: int = UNLIMITED


def number_of(host: str) -> int:
    """A short stand-in for a name."""
    return int.from_bytes(blake2b(host.encode(), digest_size=7).digest())


class Rounds:
    """Every pulse carries `busy_at`, the last pulse in which its sender knows that any host had work."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.own_number = number_of(site.name)
        self.pulse = 0
        self.busy_at = 0
        self.diameter = 0

    def until_quiet(self) -> Iterator[None]:
        """Repeats a loop of swaps until news of any work would have come. All hosts end in the same pulse."""
        self.busy_at = self.pulse + 1
        while self.pulse - self.busy_at < self.diameter:
            yield

    def swap(self, payloads: Payloads, is_busy: bool = False) -> Steps[Payloads]:
        self.pulse += 1
        if is_busy or payloads:
            self.busy_at = self.pulse
        return (yield payloads)

    def tell(self, values: Mapping[str, int]) -> Steps[dict[str, int]]:
        """One figure for each of some neighbours, and theirs in return."""
        heard = yield from self.swap({host: {0: value} for host, value in values.items()})
        return {host: payload[0] for host, payload in heard.items() if 0 in payload}

    def to_all(self, payload: Payload) -> Payloads:
        return dict.fromkeys(self.site.neighbours, payload) if payload else {}

    def agree(self, proposed: Payload) -> Steps[Payload]:
        """For each key, the least value that any host proposes."""
        known, news = dict(proposed), proposed
        for _ in range(self.diameter):
            heard = yield from self.swap(self.to_all(news))
            news = {}
            for payload in heard.values():
                for key, value in payload.items():
                    if key not in known or value < known[key]:
                        known[key] = news[key] = value
        return known

    def gather(self, value: int | None) -> Steps[Payload]:
        """The figures of all hosts that have one, by their numbers."""
        return (yield from self.agree({} if value is None else {self.own_number: value}))

    def measure(self) -> Steps[None]:
        """Finds the diameter: the last pulse in which some host hears of another for the first time.

        Had any host heard of one later than `busy_at`, word of that would take at most as long again.
        """
        known, news = {self.own_number}, {self.own_number: 0}
        while self.pulse < 2 * self.busy_at + 2:
            self.pulse += 1
            heard = yield self.to_all(news)
            news = {number: 0 for payload in heard.values() for number in payload if number not in known}
            known.update(news)
            if news:
                self.busy_at = self.pulse
        self.diameter = self.busy_at
