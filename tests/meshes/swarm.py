"""Delivery on a made-up mesh in virtual time: edges with set rates, trees that a test dictates, no disks."""

import random
from collections import defaultdict, deque
from hashlib import sha256

from overlayd.meshes.data.chunks import BLOCK_BYTES, CONTENT_BYTES, HASH_BYTES, Layout
from overlayd.meshes.data.local_mesh import LocalMesh
from overlayd.meshes.files.storage import Checked, Failed, Loaded, Opened, Unpacked
from overlayd.meshes.transfers import Transfers
from overlayd.wire.codec import decode_message, encode_message, unpack
from overlayd.wire.messages import subject_of

MESH, SOURCE = "m", "s"
STEP = 0.005
ROOM, PACKET_COST = 1396, 84


def layout_of(content):
    return Layout(sha256(content).digest(), len(content))


class MemoryOrigin:
    def __init__(self, content):
        self.outcomes = deque()
        self.content = content
        self.layout = layout_of(content)

    def load(self, chunk):
        content = self.content[chunk * CONTENT_BYTES : (chunk + 1) * CONTENT_BYTES]
        self.outcomes.append(Loaded(chunk, self.layout.seal(chunk, content)))


class MemoryDisk:
    """It outlasts the stores that are opened on it. Writes of the `spoilt` chunks go wrong once."""

    def __init__(self):
        self.chunks = defaultdict(bytearray)
        self.spoilt = set()
        self.is_full = False
        self.result = None

    def open(self, layout):
        return MemoryStore(self, layout)


class MemoryStore:
    is_behind = False

    def __init__(self, disk, layout):
        self.disk, self.layout = disk, layout
        held = sum(1 << chunk for chunk in list(disk.chunks) if self.read(chunk))
        opened = Opened(held.to_bytes(-(-layout.chunks // 8), "little"))
        self.outcomes = deque([Failed("the disk is full") if disk.is_full else opened])

    def read(self, chunk):
        data = bytes(self.disk.chunks[chunk])
        return data if self.layout.is_sound(chunk, data) else None

    def load(self, chunk):
        self.outcomes.append(Loaded(chunk, self.read(chunk)))

    def write(self, chunk, blocks, is_last):
        data = self.disk.chunks[chunk]
        data += bytes(self.layout.chunk_bytes(chunk) - len(data))
        for place, block in blocks.items():
            data[place * BLOCK_BYTES : place * BLOCK_BYTES + len(block)] = block
        if is_last:
            data[-1] ^= chunk in self.disk.spoilt
            self.disk.spoilt.discard(chunk)
            self.outcomes.append(Checked(chunk, self.read(chunk) is not None))

    def unpack(self):
        chunks = [self.read(chunk) for chunk in range(self.layout.chunks)]
        if all(chunks):
            self.disk.result = b"".join(data[HASH_BYTES:] for data in chunks)
        self.outcomes.append(Unpacked(tuple(chunk for chunk, data in enumerate(chunks) if not data)))

    def close(self, is_discarded):
        if is_discarded:
            self.disk.chunks.clear()


class Member:
    """Stands in for a host's exchange and its meshes."""

    def __init__(self, swarm, name, goal):
        self.swarm, self.name, self.changes = swarm, name, 0
        self.parts = {MESH: LocalMesh(MESH, SOURCE, goal)}
        self.said, self.heard = {}, defaultdict(dict)
        self.transfers = Transfers(self, self)
        self.output = []

    @property
    def now(self):
        return self.swarm.now

    def serial(self):
        self.swarm.serial += 1
        return self.swarm.serial

    def post(self, name, message):
        key = name, subject_of(message)
        if self.said.get(key) != message:
            self.said[key] = message
            self.swarm.mail.append((self.name, name, encode_message(message)))

    def retract(self, name, message):
        self.said.pop((name, subject_of(message)), None)

    def retain(self, relevant):
        self.said = {key: said for key, said in self.said.items() if relevant(key[0], said)}

    def heard_from(self, name):
        return list(self.heard[name].values())

    def is_silent(self, name):
        return name not in self.swarm.members

    def round_trip(self, name):
        return 2 * STEP

    def leave_room(self, name, is_needed):
        """The test dictates the rates."""

    def take_part(self, is_willing, declines_files):
        self.is_willing = is_willing


class Swarm:
    def __init__(self, receivers, goal="throughput", loss=0.0):
        self.now, self.serial, self.goal, self.loss = 0.0, 0, goal, loss
        self.random = random.Random(0)
        self.members, self.disks, self.mail = {}, defaultdict(MemoryDisk), []
        self.rooms, self.tokens, self.carried = (
            defaultdict(lambda: ROOM),
            defaultdict(float),
            defaultdict(int),
        )
        for name in (SOURCE, *receivers):
            self.start(name)

    def start(self, name):
        member = self.members[name] = Member(self, name, self.goal)
        if name != SOURCE and self.goal == "cost":
            member.transfers.listen(MESH)
        elif name != SOURCE:
            member.transfers.accept(self.disks[name].open)
        for other in self.members.values():
            other.heard[name].clear()
            for (addressee, _), message in other.said.items():
                if addressee == name:
                    self.mail.append((other.name, name, encode_message(message)))

    def plan(self, trees, is_striped=True, only=None):
        """`trees` has each one's Mbit/s and edges by its number, such as `{1: (2.0, "sa ab")}`."""
        rates = defaultdict(float)
        for rate, edges in trees.values():
            for edge in edges.split():
                rates[edge] += rate
        for name in only or self.members:
            part = self.members[name].parts[MESH]
            part.rate = sum(rate for rate, _ in trees.values())
            part.outbound = {edge[1]: rate for edge, rate in rates.items() if edge[0] == name}
            part.inbound = {edge[0]: rate for edge, rate in rates.items() if edge[1] == name}
            part.receivers = tuple(sorted({edge[1] for edge in rates}))
            if is_striped:
                part.weights = {tree: rate / part.rate for tree, (rate, _) in trees.items()}
                part.stripes = {
                    tree: tuple(edge[1] for edge in edges.split() if edge[0] == name)
                    for tree, (_, edges) in trees.items()
                }
            self.members[name].changes += 1

    @property
    def source(self):
        return self.members[SOURCE].transfers

    def send(self, content):
        self.source.send(MESH, layout_of(content), MemoryOrigin(content))

    def deliver(self, content, receivers, limit=60.0):
        """The seconds until all of them have it."""
        began_at = self.now
        while not all(self.disks[name].result for name in receivers):
            assert self.now < began_at + limit
            self.step()
        assert all(self.disks[name].result == content for name in receivers)
        return self.now - began_at

    def run(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.step()

    def step(self):
        self.now += STEP
        mail, self.mail = self.mail, []
        for sender, addressee, data in mail:
            if member := self.members.get(addressee):
                message = decode_message(unpack(data))
                member.heard[sender][subject_of(message)] = message
                member.transfers.receive(sender, message)
        for member in self.members.values():
            member.transfers.act()
            for neighbour, rate in member.parts[MESH].outbound.items():
                self._carry(member, neighbour, rate * 125_000)
            member.transfers.collect()
            while member.transfers.deliveries:
                member.output += member.transfers.deliveries.pop(0)[1]

    def _carry(self, member, neighbour, rate):
        edge = member.name + neighbour
        self.tokens[edge] = min(self.tokens[edge] + rate * STEP, 0.02 * rate)
        while self.tokens[edge] > 0 and (unit := member.parts[MESH].supply(neighbour, self.rooms[edge])):
            assert len(unit) <= self.rooms[edge]
            self.tokens[edge] -= len(unit) + PACKET_COST
            self.carried[edge] += len(unit)
            deliver = neighbour in self.members and self.members[neighbour].parts[MESH].deliver
            if deliver and self.random.random() >= self.loss:
                deliver(member.name, [unit])
