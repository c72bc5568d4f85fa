"""A simulated audience: hosts scattered over a plane, with uplinks as unequal as real ones."""

from math import dist
from random import Random
from typing import NamedTuple

from overlayd.cluster.planner import CoordinatorConfig
from tests.simulated import COORDINATOR, Overlay

STREAM = "live"
PUBLISHER = "origin"
PUBLISHER_UPLINK = 100e6
UPLINKS = (2e6, 5e6, 10e6, 20e6, 100e6)
DOWNLINKS = (10e6, 20e6, 50e6)
# One way: between neighbours, and what crossing the plane adds.
LEAST_LATENCY, SPAN = 0.001, 0.02


class Viewer(NamedTuple):
    uplink: float
    downlink: float


class Audience:
    def __init__(self, size: int, seed: int) -> None:
        random = Random(seed)
        self.seed = seed
        self.viewers = {
            f"v{n}": Viewer(random.choice(UPLINKS), random.choice(DOWNLINKS)) for n in range(size)
        }
        self._places = {
            name: (random.random(), random.random()) for name in (COORDINATOR, PUBLISHER, *self.viewers)
        }

    def latency(self, one: str, other: str) -> float:
        return LEAST_LATENCY + SPAN * dist(self._places[one], self._places[other])

    def gather(self, by_rate: bool, joins_per_second: float) -> Overlay:
        """An overlay in which everybody has subscribed to one stream of unlimited demand, and is fed."""
        overlay = Overlay(seed=self.seed, coordinator_config=CoordinatorConfig(trees_by_rate=by_rate))
        overlay.network.latency_between = self.latency
        overlay.start(PUBLISHER, uplink=PUBLISHER_UPLINK)
        overlay.publish(PUBLISHER, STREAM)
        overlay.saturate(PUBLISHER, STREAM)
        for name, viewer in self.viewers.items():
            overlay.start(name, uplink=viewer.uplink, downlink=viewer.downlink)
            overlay.subscribe(name, STREAM)
            overlay.run(1 / joins_per_second)
        overlay.run_until(lambda: len(overlay.parents(STREAM)) == len(self.viewers))
        return overlay
