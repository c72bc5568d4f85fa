"""Deals a source's records to the trees, each at its share of the mesh's rate."""

from collections.abc import Callable
from math import exp, inf

from overlayd.meshes.data.forwarder import Forwarder, tag_of
from overlayd.meshes.data.framing import RECORD, record_of
from overlayd.transport.token_bucket import TokenBucket

INTERVAL = 0.005
# How much of its rate a tree may save up, which makes up for timers that fire late.
BURST = 0.06
# Marks and pings cost an edge about this many bytes a second, however slow it is. A tree that left no room
# for them would fall further and further behind at its slowest relay.
EDGE_UPKEEP = 440.0
# The share of the rate that all trees together leave for that.
MAX_SPARE = 0.003
# A turn ends after this many records for each tree, so that the host gets to its other work.
MAX_ROUNDS = 256
# A thin tree takes long over each hop, so it gets no more once its share of what is left is below this.
# A pooled edge is not held to its rate.
LAST_BYTES, POOLED_LAST_BYTES = 8192, 4096
# A tree that is kept full never works off a backlog. Past this share of its rate, averaged over this long,
# it lets idler trees go first.
BUSY, LOAD_TIME = 0.75, 1.0
# A new tree waits for half a record's time, so that many small trees do not all start at once.
_FIRST_TOKENS = -1024.0

# A tree's tag, and the source's children in it.
_Way = tuple[int, tuple[str, ...]]
# Gives the next index and body, if there is one yet.
Next = Callable[[], tuple[int, bytes] | None]


class Striper:
    def __init__(self, forwarder: Forwarder, now: float) -> None:
        self._forwarder = forwarder
        self._buckets: dict[_Way, TokenBucket] = {}
        self._loads: dict[_Way, float] = {}
        self._dealt_at = now

    def deal(self, now: float, take_next: Next, bytes_left: float = inf) -> None:
        forwarder, rates, elapsed = self._forwarder, self._rates(), now - self._dealt_at
        self._buckets = buckets = {
            way: self._buckets.get(way) or TokenBucket(self._dealt_at, _FIRST_TOKENS) for way in rates
        }
        for way, rate in rates.items():
            buckets[way].fill(now, rate, BURST * rate)
        self._dealt_at = now
        kept = exp(-elapsed / LOAD_TIME)
        self._loads = loads = {way: self._loads.get(way, 0.0) * kept for way in rates}
        last_bytes = POOLED_LAST_BYTES if forwarder.mesh.is_pooled else LAST_BYTES
        least = min(sum(rates.values()) * last_bytes / max(bytes_left, 1), max(rates.values(), default=0) / 4)
        # The thickest first, so that a stream with room to spare is not held up by thin ones.
        due = [way for way in rates if rates[way] >= least]
        due.sort(key=lambda way: (max(loads[way], BUSY), -rates[way]))
        for _ in range(MAX_ROUNDS):
            # A tree that is held up loses its turn, and the others go on.
            if not (due := [way for way in due if buckets[way].tokens > 0 and forwarder.has_room(way[1])]):
                return
            for tag, children in due:
                if (entry := take_next()) is None:
                    return
                size = RECORD.size + len(entry[1])
                buckets[tag, children].tokens -= size
                loads[tag, children] += size / (rates[tag, children] * LOAD_TIME)
                forwarder.push(children, record_of(tag, *entry))

    def _rates(self) -> dict[_Way, float]:
        mesh, total = self._forwarder.mesh, self._forwarder.bytes_per_second
        weights = {(tag_of(tree), mesh.stripes.get(tree, ())): share for tree, share in mesh.weights.items()}
        scale = total / (sum(weights.values()) or 1.0)
        spare = min(EDGE_UPKEEP, MAX_SPARE * total / max(len(weights), 1))
        return {way: max(weight * scale - spare, 0.0) for way, weight in weights.items()}
