"""Sums up what the kernel sees of a network, in bounded memory however long it runs."""

import asyncio
from collections import Counter, deque

from overlayd.scenario_network import quantile
from overlayd.testbed.network import Network
from overlayd.testbed.topology import Pair

SAMPLE_INTERVAL = 0.1
RATE_WINDOW = 2.0


class Observer:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._first = network.read()
        self._recent = deque([self._first], round(RATE_WINDOW / SAMPLE_INTERVAL))
        # How often each delay was seen, to two digits.
        self._delays = {link: Counter[float]() for link in network.capacities}

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SAMPLE_INTERVAL)
            self._recent.append(self._network.read())
            for link, delay in self._recent[-1].delays.items():
                self._delays[link][delay and float(f"{delay:.2g}")] += 1

    def arrival_rates(self) -> dict[Pair, float]:
        """Of late, between the ends of each flow."""
        return self._network.read().rates_since(self._recent[0])

    def link_figures(self) -> dict[str, dict[str, float]]:
        """The rate is that of late, and the rest is since the start."""
        now, earlier = self._network.read(), self._recent[0]
        return {
            link: {
                "rate": 8 * (queue.sent_bytes - earlier.links[link].sent_bytes) / (now.time - earlier.time),
                "dropped_share": now.dropped_share_since(self._first, link),
                "queue_delay_median": quantile(self._delays[link], 0.5),
                "queue_delay_p95": quantile(self._delays[link], 0.95),
            }
            for link, queue in now.links.items()
        }
