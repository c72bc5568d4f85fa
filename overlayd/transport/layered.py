"""The `datagram` format: each datagram is a unit, and its kind is its layer."""

from collections import deque

from overlayd.config.host.streams import MAX_LAYERS
from overlayd.transport.backlog import (
    MAX_BACKLOG_BYTES,
    UNIT_COST,
    Backlog,
    Cause,
    Format,
    Slicer,
    Splicer,
    Unit,
)

# The part of the latency that each layer may wait. A unit that has waited longer than the next layer may
# is ahead of all that layer's units, so a layer loses data only after the higher ones have got nothing.
PATIENCE = tuple(0.5 * 0.8 ** (layer - 1) if layer else 1.0 for layer in range(MAX_LAYERS))
# What a lower layer has queued may be only the start of a burst.
BURST_MARGIN = 1.5


class LayerSlicer(Slicer):
    def feed(self, layer: int, data: bytes, now: float) -> list[tuple[int, bytes]]:
        return [(layer, data)]


class LayerBacklog(Backlog):
    may_be_skipped = True

    def __init__(self, latency: float) -> None:
        super().__init__(latency)
        # For each layer that has been seen: arrival order, arrival time and unit.
        self._queues: list[deque[tuple[int, float, Unit]]] = [deque()]
        self._limits = [latency * part for part in PATIENCE]
        self._sizes = [0] * MAX_LAYERS
        self._order = 0

    def hurry(self, patience: float) -> None:
        self._limits = [patience * part for part in PATIENCE]

    def push(self, units: list[Unit], now: float) -> None:
        queues, order, sizes = self._queues, self._order, self._sizes
        for unit in units:
            layer = unit[1] % MAX_LAYERS
            while layer >= len(queues):
                queues.append(deque())
            order += 1
            queues[layer].append((order, now, unit))
            sizes[layer] += len(unit[2]) + UNIT_COST
        self._order, self.size = order, sum(sizes)
        self.expire(now)
        while self.size > MAX_BACKLOG_BYTES:
            self._drop(max(layer for layer, queue in enumerate(queues) if queue), Cause.OVERFLOW)

    def pop(self, now: float, bytes_per_second: float) -> Unit | None:
        layer, queues = 0, self._queues
        if len(queues) > 1 or not queues[0] or now - queues[0][0][1] > self._limits[0]:
            self.expire(now)
            while self.size and self._is_in_the_way(layer := self._oldest_layer(), now, bytes_per_second):
                self._drop(layer, Cause.RATE)
            if not self.size:
                return None
        _, arrived_at, unit = queues[layer].popleft()
        cost = len(unit[2]) + UNIT_COST
        self.size -= cost
        self._sizes[layer] -= cost
        self.waited = now - arrived_at
        return unit

    def _oldest_layer(self) -> int:
        return min((queue[0][0], layer) for layer, queue in enumerate(self._queues) if queue)[1]

    def _is_in_the_way(self, layer: int, now: float, bytes_per_second: float) -> bool:
        """Whether the lower layers need all the time that they have left for what they have queued."""
        ahead = 0
        for lower, queue in enumerate(self._queues[:layer]):
            ahead += self._sizes[lower]
            if queue and now - queue[0][1] + BURST_MARGIN * ahead / bytes_per_second > self._limits[lower]:
                return True
        return False

    def expire(self, now: float) -> None:
        for layer, queue in enumerate(self._queues):
            while queue and now - queue[0][1] > self._limits[layer]:
                self._drop(layer, Cause.RATE)

    def is_worth_repairing(self, kind: int, now: float) -> bool:
        layer = kind % MAX_LAYERS
        return not any(queue and now - queue[0][1] > self._limits[layer] for queue in self._queues[:layer])

    def _drop(self, layer: int, cause: Cause) -> None:
        cost = len(self._queues[layer].popleft()[2][2]) + UNIT_COST
        self.size -= cost
        self._sizes[layer] -= cost
        self.drops[cause, str(layer)] += 1


class LayerSplicer(Splicer):
    def feed(self, units: list[Unit], now: float) -> list[tuple[int, bytes]]:
        return [(kind % MAX_LAYERS, payload) for _, kind, payload in units]


LAYERED = Format(LayerSlicer, LayerBacklog, LayerSplicer)
