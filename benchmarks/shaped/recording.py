"""The kernel's counters over a run, and the figures drawn from them. Times count from the run's start."""

import asyncio
import math
import random
import time
from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from overlayd.config.scenario.schema import Scenario
from overlayd.solver.quality import efficiency
from overlayd.testbed.network import Network, Reading

SAMPLE_INTERVAL = 0.02
LONGEST_READ = 0.05
# Efficiency is judged over a window that slides in steps.
WINDOW, STEP = 1.0, 0.5
GOOD_EFFICIENCY = 0.9
SHORT_QUEUE = 0.02
# A queue has drained once it stays short for this long.
DRAINED_FOR = 1.0


class Recording:
    def __init__(self, scenario: Scenario, first: Reading) -> None:
        self.scenario = scenario
        self.readings = [first]

    @property
    def now(self) -> float:
        return time.monotonic() - self.readings[0].time

    async def extend(self, network: Network, until: float) -> None:
        while self.now < until:
            # At uneven intervals, so as not to fall in step with a sender's bursts.
            await asyncio.sleep(random.uniform(0.5, 1.5) * SAMPLE_INTERVAL)
            began_at, reading = time.monotonic(), network.read()
            # After a stall in between, the counters would be older than their time.
            if reading.time - began_at < LONGEST_READ or len(self.readings) < 2:
                self.readings.append(reading)

    def rates(self, start: float, end: float) -> dict[str, float]:
        """What arrived of each flow. More than its parent got can only be probes and repeats."""
        first, *_, last = self._between(start, end)
        arrived, rates = last.rates_since(first), {}
        for name in self.scenario.parents_first:
            flow = self.scenario.flows[name]
            rates[name] = min(arrived[flow.sender, flow.receiver], rates.get(flow.parent, math.inf))
        return rates

    def efficiency(self, optimum: Mapping[str, float], start: float, end: float) -> float:
        return efficiency(self.scenario, self.rates(start, end), optimum)

    def time_to_good(
        self, optimum: Mapping[str, float], start: float, end: float, good: float = GOOD_EFFICIENCY
    ) -> float:
        """From `start` to the end of the first window that is good, as all later ones are."""
        reached_at, moment = math.inf, end
        while moment - WINDOW >= start and self.efficiency(optimum, moment - WINDOW, moment) >= good:
            reached_at, moment = moment, moment - STEP
        return reached_at - start

    def time_to_drain(self, link: str, start: float, end: float) -> float:
        readings = self._between(start, end)
        long_at = readings[0].time
        for reading in readings:
            if reading.delays[link] >= SHORT_QUEUE:
                long_at = reading.time
            elif reading.time >= long_at + DRAINED_FOR:
                return long_at - readings[0].time
        return math.inf

    def loss(self, start: float, end: float) -> float:
        """The share of packets dropped along the worst flow's route."""
        first, *_, last = self._between(start, end)
        return max(
            1 - math.prod(1 - last.dropped_share_since(first, link) for link in route)
            for route in self.scenario.routes.values()
        )

    def queueing(self, start: float, end: float, percentile: float = 95) -> float:
        """The wait in all queues along the worst flow's route."""
        readings = self._between(start, end)
        return max(
            float(np.percentile([sum(at.delays[link] for link in route) for at in readings], percentile))
            for route in self.scenario.routes.values()
        )

    def mean_queueing(self, link: str, start: float, end: float) -> float:
        """Over time, which is what a paced flow's packets meet."""
        return float(np.mean([reading.delays[link] for reading in self._between(start, end)]))

    def _between(self, start: float, end: float) -> list[Reading]:
        """At least two readings, even if the machine stalled meanwhile."""
        first, last = (
            bisect_left(self.readings, self.readings[0].time + moment, key=lambda reading: reading.time)
            for moment in (start, end)
        )
        first = min(first, len(self.readings) - 2)
        return self.readings[first : max(last, first + 1) + 1]
