"""Passes records down their trees, and fills what room is left on an edge with what its receiver wants."""

from collections import deque
from math import inf

from overlayd.meshes.data.content import Content
from overlayd.meshes.data.framing import ASKED, RECORD, UNIT_HEADER, Packer, Unpacker
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.session.exchange import Exchange
from overlayd.transport.packet import DATAGRAM_SIZES, PACKET_OVERHEAD
from overlayd.transport.transport import BYTES_PER_MEGABIT

# What has waited longer, for an edge or for word of its tree, is dropped and will be asked for.
MAX_WAIT = 1.5
MAX_QUEUE_BYTES = 2 << 20
MAX_STRAYS = 1024
# A source adds nothing to an edge that has this much time's worth to send.
FULL_TIME, POOLED_FULL_TIME = 0.1, 0.4
# Records are still on their way down a tree after it has been given up.
RETIRED_TIME = 3.0
# A pooled edge could send each record at once, in packets half empty. It waits for the next for as long as
# this many bytes take at its rate, up to this many seconds.
FILL_BYTES, MOST_FILL_WAIT = 5000, 0.2
_IP_AND_UDP = 28


def tag_of(tree: int) -> int:
    """A tree's number on the wire, which is never `ASKED`."""
    return tree % 0xFFFFFFFF + 1


class _Lane:
    def __init__(self) -> None:
        self.packer = Packer()
        self.size = 0
        self.flush_at = inf
        self._queue: deque[tuple[float, bytes]] = deque()

    def push(self, record: bytes, now: float) -> None:
        self._queue.append((now, record))
        self.size += len(record)
        self.expire(now)

    def pop(self, now: float) -> bytes | None:
        self.expire(now)
        return self._first() if self._queue else None

    def expire(self, now: float) -> None:
        while self._queue and (self.size > MAX_QUEUE_BYTES or self._queue[0][0] < now - MAX_WAIT):
            self._first()

    def _first(self) -> bytes:
        record = self._queue.popleft()[1]
        self.size -= len(record)
        return record


class Forwarder:
    """It relays with no `content` too, so a host that cannot store a file does not cut others off."""

    def __init__(self, exchange: Exchange, mesh: LocalMesh) -> None:
        self.mesh = mesh
        self.content: Content | None = None
        self._exchange = exchange
        self._lanes: dict[str, _Lane] = {}
        self._unpackers: dict[str, Unpacker] = {}
        # By tag: the children, and when the tree was last known to be in use.
        self._trees: dict[int, tuple[tuple[str, ...], float]] = {}
        self._current: set[int] = set()
        self._strays: deque[tuple[float, int, bytes]] = deque(maxlen=MAX_STRAYS)
        self._room = DATAGRAM_SIZES[-1] - PACKET_OVERHEAD
        mesh.supply, mesh.deliver, mesh.count_backlog = self._supply, self._deliver, self._count_backlog
        self.follow()

    @property
    def bytes_per_second(self) -> float:
        """How much of the mesh's rate is left for records."""
        share = (self._room - UNIT_HEADER) / (self._room + PACKET_OVERHEAD + _IP_AND_UDP)
        return self.mesh.rate * BYTES_PER_MEGABIT * share

    def follow(self) -> None:
        """Takes up the mesh's edges and trees after a change."""
        mesh, now = self.mesh, self._exchange.now
        self._lanes = {host: self._lanes.get(host) or _Lane() for host in mesh.outbound}
        self._unpackers = {host: self._unpackers.get(host) or Unpacker() for host in mesh.inbound}
        self._trees = {
            tag: (children, now if tag in self._current else used_at)
            for tag, (children, used_at) in self._trees.items()
            if tag in self._current or used_at > now - RETIRED_TIME
        }
        trees = {tag_of(tree): (children, now) for tree, children in mesh.stripes.items()}
        self._trees |= trees
        self._current = set(trees)
        for _ in range(len(self._strays)):
            came_at, tag, record = stray = self._strays.popleft()
            if came_at > now - MAX_WAIT and not self._forward(tag, record):
                self._strays.append(stray)

    def has_room(self, children: tuple[str, ...]) -> bool:
        full_time = POOLED_FULL_TIME if self.mesh.is_pooled else FULL_TIME
        for child in children:
            if lane := self._lanes.get(child):
                lane.expire(self._exchange.now)
                limit = full_time * self.mesh.outbound[child] * BYTES_PER_MEGABIT
                if lane.size > min(limit, MAX_QUEUE_BYTES / 2):
                    return False
        return True

    def push(self, children: tuple[str, ...], record: bytes) -> None:
        for child in children:
            if lane := self._lanes.get(child):
                lane.push(record, self._exchange.now)
                self.mesh.wake(child)

    def _count_backlog(self) -> int:
        for lane in self._lanes.values():
            lane.expire(self._exchange.now)
        return sum([lane.size for lane in self._lanes.values()])

    def _forward(self, tag: int, record: bytes) -> bool:
        """False if the tree is unknown."""
        if tag in self._trees:
            self.push(self._trees[tag][0], record)
        return tag in self._trees

    def _supply(self, neighbour: str, room: int) -> bytes | None:
        lane, content, now = self._lanes.get(neighbour), self.content, self._exchange.now
        if lane is None:
            return None
        self._room = max(self._room, room)
        unit = lane.packer.unit(
            room,
            lambda: lane.pop(now) or (content.answer(neighbour) if content else None),
            self.mesh.is_pooled and now < lane.flush_at,
        )
        if unit is not None:
            lane.flush_at = inf
        elif lane.flush_at == inf and not lane.packer.is_empty:
            rate = self.mesh.outbound[neighbour] * BYTES_PER_MEGABIT
            lane.flush_at = now + (min(FILL_BYTES / rate, MOST_FILL_WAIT) if rate else 0.0)
            self.mesh.wake_at(neighbour, lane.flush_at)
        return unit

    def _deliver(self, sender: str, units: list[bytes]) -> None:
        if (unpacker := self._unpackers.get(sender)) is None:
            return
        for unit in units:
            for record in unpacker.records(unit):
                _, tag, index = RECORD.unpack_from(record)
                if tag != ASKED and not self._forward(tag, record):
                    self._strays.append((self._exchange.now, tag, record))
                if self.content is not None:
                    self.content.take(index, record[RECORD.size :], tag != ASKED)
