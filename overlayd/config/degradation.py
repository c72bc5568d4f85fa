"""How a link's quality falls as it fills, and the bounds that flows set on that. Rates are in bit/s."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, NamedTuple

from overlayd.config.base import Section
from overlayd.config.errors import Problem
from overlayd.config.quantities import Duration, Number, between

DEFAULT_PACKET_SIZE = 1200

Measure = Literal["delay", "degradation"]
_SECONDS = "{:g} s".format
MaxDelay = Annotated[Duration, between(1e-9, 1e6, _SECONDS)]
MaxDegradation = Annotated[Number, between(1e-12, 1e18)]


class Degradation(Section):
    """A convex function of the load, from 0 when idle to infinity at the capacity."""

    kind: Literal["mm1", "log", "on_off"] = "mm1"
    packet_size: Annotated[Number, between(1, 1e9)] | None = None
    mean_on: Annotated[Duration, between(1e-9, 1e6, _SECONDS)] | None = None
    mean_off: Annotated[Duration, between(1e-9, 1e6, _SECONDS)] | None = None

    def value(self, load: float, capacity: float) -> float:
        if load >= capacity:
            return math.inf
        if self.kind == "log":
            return -math.log1p(-load / capacity)
        if self.mean_on is not None and self.mean_off is not None:
            switch = self.mean_on * self.mean_off / (self.mean_on + self.mean_off)
            return load * (capacity * self.mean_off - load * switch) / (capacity - load)
        return 8 * (self.packet_size or DEFAULT_PACKET_SIZE) / capacity * load / (capacity - load)

    def slope(self, load: float, capacity: float) -> float:
        if load >= capacity:
            return math.inf
        if self.kind == "log":
            return 1 / (capacity - load)
        if self.mean_on is not None and self.mean_off is not None:
            switch = self.mean_on * self.mean_off / (self.mean_on + self.mean_off)
            return switch * (1 + self.mean_off / self.mean_on * (capacity / (capacity - load)) ** 2)
        return 8 * (self.packet_size or DEFAULT_PACKET_SIZE) / (capacity - load) ** 2

    def as_seen_by(self, measure: Measure) -> "Degradation":
        """Only `mm1` is a time, so a delay bound sees any other link as a default queue."""
        return self if measure == "degradation" or self.kind == "mm1" else QUEUE

    def problems(self) -> Iterator[Problem]:
        for key, kind in (("packet_size", "mm1"), ("mean_on", "on_off"), ("mean_off", "on_off")):
            if getattr(self, key) is not None and self.kind != kind:
                yield Problem((key,), f"only kind {kind} takes this key, and this is {self.kind}")
            elif getattr(self, key) is None and self.kind == kind == "on_off":
                yield Problem(("kind",), f"a degradation of kind on_off needs the key '{key}'")


QUEUE = Degradation()


class Bound(NamedTuple):
    """The `degradations` of a flow's resources may add up to `room`."""

    flow: str
    measure: Measure
    limit: float
    propagation: float
    degradations: Mapping[str, Degradation]

    @property
    def room(self) -> float:
        return self.limit - self.propagation

    def level(self, loads: Mapping[str, float], capacities: Mapping[str, float]) -> float:
        """Without the propagation."""
        return sum(
            kind.value(loads.get(link, 0.0), capacities[link]) for link, kind in self.degradations.items()
        )


def limits_of(max_delay: float | None, max_degradation: float | None) -> list[tuple[Measure, float]]:
    limits: list[tuple[Measure, float | None]] = [("delay", max_delay), ("degradation", max_degradation)]
    return [(measure, limit) for measure, limit in limits if limit is not None]


def format_level(measure: Measure, level: float) -> str:
    if level == math.inf:
        return "no end of " + measure
    return f"{level * 1000:.4g} ms" if measure == "delay" else f"{level:.4g}"


def conflict(measure: Measure, limit: float, propagation: float, least: float) -> str | None:
    """Why a bound cannot be kept, if minimum rates alone make its links add up to `least`."""
    if propagation + least < limit:
        return None
    bound, way, queues = (format_level(measure, level) for level in (limit, propagation, least))
    if propagation >= limit:
        return f"max_delay is {bound}, but the route takes {way} with no queue at all"
    on_top = f", on top of its {way} of propagation" if propagation else ""
    return f"max_{measure} is {bound}, but the minimum rates on the route cause {queues}{on_top}"
