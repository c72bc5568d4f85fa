"""One simulated run, judged by its enacted rates. It can be paused and taken further."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from math import inf
from typing import NamedTuple

from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.schema import Scenario
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import SAMPLES_PER_SECOND, Simulation
from overlayd.solver.quality import efficiency
from tests.overuse import strain

SETTLED_EFFICIENCY = 0.99
# A child hears of its parent's cut one message later, so a limit counts as kept within 2%.
LIMIT_TOLERANCE = 1.02
# Seconds for which a run must stay settled.
HOLD = 5.0
# The final seconds of a run, from which its steady figures are taken.
TAIL = 2.0


class Sample(NamedTuple):
    time: float
    efficiency: float
    messages: int
    datagrams: int


def judge(scenario: Scenario, rates: Mapping[str, float], optimum: Mapping[str, float]) -> tuple[float, bool]:
    """The efficiency, and whether it is high enough with every limit kept."""
    reached = efficiency(scenario, rates, optimum)
    if reached < SETTLED_EFFICIENCY:
        return reached, False
    capacities = {name: link.capacity for name, link in scenario.links.items()}
    return reached, strain(scenario, capacities, rates)[1] <= LIMIT_TOLERANCE


class Run:
    def __init__(
        self, scenario: Scenario, optimum: Mapping[str, float], control: ControlSettings, loss: float
    ) -> None:
        self.control = control
        self.hosts = len(scenario.host_names)
        self.cpu_seconds = self.wall_seconds = 0.0
        # The first sample of the present unbroken stretch of good ones.
        self.settled: Sample | None = None
        self._scenario, self._optimum = scenario, optimum
        self._samples: list[Sample] = []
        with self._timed():
            self._simulation = Simulation(scenario, control, Conditions(loss=loss))
        self._sample()

    @property
    def time(self) -> float:
        return self._samples[-1].time

    @property
    def settling_time(self) -> float:
        return self.settled.time if self.settled else inf

    @property
    def efficient_since(self) -> float:
        """Like `settling_time`, but by efficiency alone. Links are never overfull, but a child may lag."""
        good = list(takewhile(lambda sample: sample.efficiency >= SETTLED_EFFICIENCY, self._samples[::-1]))
        return good[-1].time if good else inf

    @property
    def messages_per_host(self) -> float:
        """Until settled, or else so far."""
        return (self.settled or self._samples[-1]).messages / self.hosts

    @property
    def final_efficiency(self) -> float:
        """The lowest of the last half second, so that an oscillation cannot pass on a lucky sample."""
        return min(sample.efficiency for sample in self._last(min(0.5, self.time / 2)))

    @property
    def final_datagram_rate(self) -> float:
        """For each host and second."""
        first, *_, last = self._last(TAIL)
        return (last.datagrams - first.datagrams) / (last.time - first.time) / self.hosts

    def advance(self, horizon: float) -> None:
        """Goes on until the run has stayed settled for long enough, or is unsettled at `horizon`."""
        while self.time < (self.settled.time + HOLD if self.settled else horizon):
            self._sample()

    def _last(self, seconds: float) -> list[Sample]:
        return self._samples[-round(seconds * SAMPLES_PER_SECOND) - 1 :]

    def _sample(self) -> None:
        simulation, now = self._simulation, len(self._samples) / SAMPLES_PER_SECOND
        with self._timed():
            simulation.run_until(now)
        reached, is_good = judge(self._scenario, simulation.rates(), self._optimum)
        sample = Sample(now, reached, simulation.sent_messages, simulation.network.sent_datagrams)
        self._samples.append(sample)
        self.settled = (self.settled or sample) if is_good else None

    @contextmanager
    def _timed(self) -> Iterator[None]:
        cpu, wall = time.process_time(), time.perf_counter()
        yield
        self.cpu_seconds += time.process_time() - cpu
        self.wall_seconds += time.perf_counter() - wall
