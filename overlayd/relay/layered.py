"""The `datagram` format: each datagram is a unit, and its kind is its layer."""

from collections import deque

from overlayd.model.streams import MAX_LAYERS
from overlayd.relay.formats import MAX_BACKLOG_BYTES, UNIT_COST, Backlog, Cause, Format, Slicer, Splicer, Unit

# The part of the latency that each layer may wait. A unit that has waited longer than the next layer may
# is ahead of all that layer's units, so a layer loses data only after the higher ones have got nothing.
PATIENCE = tuple(0.5 * 0.8 ** (layer - 1) if layer else 1.0 for layer in range(MAX_LAYERS))


class LayerSlicer(Slicer):
    def feed(self, layer: int, data: bytes, now: float) -> list[tuple[int, bytes]]:
        return [(layer, data)]


class LayerBacklog(Backlog):
    def __init__(self, latency: float) -> None:
        super().__init__(latency)
        # For each layer that has been seen: arrival order, arrival time and unit.
        self._queues: list[deque[tuple[int, float, Unit]]] = [deque()]
        self._limits = [latency * part for part in PATIENCE]
        self._order = 0

    def push(self, units: list[Unit], now: float) -> None:
        queues, order, size = self._queues, self._order, self.size
        for unit in units:
            layer = unit[1] % MAX_LAYERS
            while layer >= len(queues):
                queues.append(deque())
            order += 1
            queues[layer].append((order, now, unit))
            size += len(unit[2]) + UNIT_COST
        self._order, self.size = order, size
        self.expire(now)
        while self.size > MAX_BACKLOG_BYTES:
            self._drop(max(layer for layer, queue in enumerate(queues) if queue), Cause.OVERFLOW)

    def pop(self, now: float, bytes_per_second: float) -> Unit | None:
        first = self._queues[0]
        if len(self._queues) > 1 or not first or now - first[0][1] > self.latency:
            self.expire(now)
            if not self.size:
                return None
            first = min((queue for queue in self._queues if queue), key=lambda queue: queue[0][0])
        _, arrived_at, unit = first.popleft()
        self.size -= len(unit[2]) + UNIT_COST
        self.waited = now - arrived_at
        return unit

    def expire(self, now: float) -> None:
        for layer, queue in enumerate(self._queues):
            while queue and now - queue[0][1] > self._limits[layer]:
                self._drop(layer, Cause.RATE)

    def is_worth_repairing(self, kind: int, now: float) -> bool:
        layer = kind % MAX_LAYERS
        return not any(queue and now - queue[0][1] > self._limits[layer] for queue in self._queues[:layer])

    def _drop(self, layer: int, cause: Cause) -> None:
        self.size -= len(self._queues[layer].popleft()[2][2]) + UNIT_COST
        self.drops[cause, str(layer)] += 1


class LayerSplicer(Splicer):
    def feed(self, units: list[Unit], now: float) -> list[tuple[int, bytes]]:
        return [(kind % MAX_LAYERS, payload) for _, kind, payload in units]


LAYERED = Format(LayerSlicer, LayerBacklog, LayerSplicer)
