"""Runs a host's program in step with its neighbours', over messages that may be lost, repeated or overtaken.

A host takes a pulse once it has every neighbour's payload for it, so neighbours are never more than one pulse
apart and two subjects for each are enough. Any change begins a new epoch, which spreads from host to host.
"""

import logging
from collections.abc import Iterator, Sequence
from math import inf

from overlayd.config.quantities import MEGABIT, format_rate
from overlayd.meshes.pricing.allocator import MeshAllocator
from overlayd.meshes.pricing.classic import codec
from overlayd.meshes.pricing.classic.program import Standing, program
from overlayd.meshes.pricing.classic.rounds import UNLIMITED, Payloads, Rates, Rounds, Site, Steps, number_of
from overlayd.meshes.pricing.classic.trees import TreeFinder
from overlayd.meshes.pricing.plans import PlanFollower
from overlayd.pricing.role import WAIT_LIMIT, Agenda, Interest, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.meshes import MeshRole
from overlayd.wire.messages import ControlMessage
from overlayd.wire.messages.mesh_classic import LAST_EPOCH, MAX_PULSE_PARTS, PULSE_BYTES, Carries, Pulse

log = logging.getLogger(__name__)

# On a fast network, pulses would otherwise take all the CPU there is.
PULSE_GAP = 0.008


def _bits(megabits: float | None) -> int:
    return UNLIMITED if megabits is None else max(1, min(round(megabits * MEGABIT), UNLIMITED))


class ClassicMesh(MeshAllocator):
    def __init__(self, name: str, role: MeshRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        self.standing = Standing()
        self._epoch = 0
        self._rounds: Rounds | None = None
        self._program: Steps[None] | None = None
        # By pulse, sender and part. Only this pulse and the next are ever kept.
        self._heard: dict[int, dict[str, dict[int, Pulse]]] = {}
        self._missing: set[str] = set()
        self._passed_over: set[str] = set()
        self._must_start = True
        self._may_differ = True
        self._sent_at = -inf
        self._enacted: Rates | None = None
        self._reached = self.standing.reached
        self._room = PULSE_BYTES - len(name.encode()) - len(exchange.name.encode())
        self._trees = (TreeFinder if role.graph else PlanFollower)(name, role, exchange, agenda)
        self._trees.follower = self

    @property
    def is_running(self) -> bool:
        return self._program is not None

    def adopt(self, role: MeshRole) -> None:
        super().adopt(role)
        self._passed_over &= {*role.inbound, *role.outbound}
        self._may_differ, self._enacted = True, None
        self._trees.adopt(role)
        self.stripes = self._trees.stripes

    def roles(self) -> Sequence[Role]:
        return self, self._trees

    def recheck(self) -> None:
        self._may_differ = True

    def hears(self) -> Iterator[Interest]:
        return (interest for host in self._neighbours() for interest in self._interests(host, host))

    def says(self) -> Iterator[Interest]:
        here = self._exchange.name
        yield from (interest for host in self._neighbours() for interest in self._interests(host, here))
        yield from ((self.role.source, Carries, self.name, here, host) for host in self.role.outbound)

    def receive(self, message: ControlMessage) -> None:
        if not isinstance(message, Pulse):
            return
        if message.sender in self._passed_over:
            self._passed_over.remove(message.sender)
            self._may_differ = True
        if message.epoch > self._epoch:
            self._enter(message.epoch)
        if message.epoch < self._epoch:
            return
        pulse = self._rounds.pulse if self._rounds and not self._must_start else 0
        if message.number > pulse + 1:
            # The sender has had payloads that this host has forgotten, so all must begin again.
            self._enter(self._epoch + 1)
        elif message.number >= pulse:
            parts = self._heard.setdefault(message.number, {}).setdefault(message.sender, {})
            parts[message.part] = message
            if message.number == pulse and len(parts) == message.parts:
                self._missing.discard(message.sender)

    def tick(self) -> bool:
        """A neighbour that answers but never joins in, perhaps for want of its share, is left out."""
        is_first = self._rounds is not None and self._rounds.pulse == 1 and self.is_running
        if is_first and self._missing and self._exchange.now > self._sent_at + WAIT_LIMIT:
            self._passed_over |= self._missing
            self._may_differ = True
        return self._may_differ

    def act(self) -> None:
        if self._may_differ and not self._must_start and self._rounds and self._rounds.site != self._site():
            self._enter(self._epoch + 1)
        self._may_differ = False
        try:
            if self._must_start:
                self._start()
            if self._program and self._rounds and not self._missing:
                self._advance(self._program, self._rounds)
        except (LookupError, ValueError, ArithmeticError) as error:
            # Payloads are another host's word. The rates stand until the next change.
            log.error("cannot compute the rates of mesh %r: %r", self.name, error)
            self._program = None
        self._show()

    def _neighbours(self) -> list[str]:
        return sorted({*self.role.inbound, *self.role.outbound})

    def _interests(self, host: str, sender: str) -> Iterator[Interest]:
        parts = range(MAX_PULSE_PARTS)
        return ((host, Pulse, self.name, sender, slot, part) for slot in (0, 1) for part in parts)

    def _site(self) -> Site:
        role, exchange = self.role, self._exchange
        near = [h for h in self._neighbours() if not exchange.is_silent(h) and h not in self._passed_over]
        return Site(
            name=exchange.name,
            is_source=exchange.name == role.source,
            rate=None if role.rate is None else _bits(role.rate),
            neighbours=tuple(near),
            capacities={host: _bits(role.outbound[host].capacity) for host in near if host in role.outbound},
            costs={host: role.inbound[host].cost for host in near if host in role.inbound},
            uplink=_bits(role.uplink),
            downlink=_bits(role.downlink),
        )

    def _enter(self, epoch: int) -> None:
        self._epoch, self._heard, self._must_start = min(epoch, LAST_EPOCH), {}, True

    def _start(self) -> None:
        self._must_start = False
        self._rounds = rounds = Rounds(self._site())
        self._program = program(rounds, self.standing)
        self._send(rounds, next(self._program))

    def _advance(self, running: Steps[None], rounds: Rounds) -> None:
        if self._exchange.now < self._sent_at + PULSE_GAP:
            self._agenda.wake(self, self._sent_at + PULSE_GAP)
            return
        arrived = self._heard.pop(rounds.pulse, {})
        heard: Payloads = {}
        for host in rounds.site.neighbours:
            parts = arrived[host]
            rounds.busy_at = max(rounds.busy_at, min(parts[0].busy_at, rounds.pulse))
            if parts[0].data:
                heard[host] = codec.join(parts)
        try:
            self._send(rounds, running.send(heard))
        except StopIteration:
            self._program = None

    def _send(self, rounds: Rounds, said: Payloads) -> None:
        exchange, pulse = self._exchange, rounds.pulse
        early = self._heard.get(pulse, {})
        self._missing = set(rounds.site.neighbours)
        self._missing -= {
            host for host, parts in early.items() if 0 in parts and len(parts) == parts[0].parts
        }
        for host in rounds.site.neighbours:
            parts = codec.split(said.get(host), self._room)
            for place, data in enumerate(parts):
                head = (self.name, exchange.name, pulse % 2, place, len(parts))
                exchange.post(host, Pulse(*head, self._epoch, pulse, rounds.busy_at, data))
        self._sent_at = exchange.now
        if not self._missing:
            self._agenda.wake(self, exchange.now + PULSE_GAP)

    def _show(self) -> None:
        standing = self.standing
        self.iterations = standing.iterations
        if self.role.graph and self._reached is not standing.reached:
            self._reached, reached = standing.reached, set(standing.reached)
            self.unreached = tuple(host for host in self.role.receivers if number_of(host) not in reached)
        if standing.outbound is not self._enacted:
            self._enacted = standing.outbound
            rates = {h: x / MEGABIT for h, x in standing.outbound.items() if x and h in self.role.outbound}
            goal = self.role.rate and _bits(self.role.rate)
            self.reason = None
            if goal and standing.rate < goal:
                self.reason = (
                    f"only {format_rate(standing.rate)} of {format_rate(goal)} reaches every host so far"
                )
            self.want(standing.rate / MEGABIT, rates)
            for host in self.role.outbound:
                carries = Carries(self.name, self._exchange.name, host, min(rates.get(host, 0.0), MAX_RATE))
                self._exchange.post(self.role.source, carries)
        if self.stripes is not self._trees.stripes:
            self.stripes, self.weights = self._trees.stripes, self._trees.weights
            self.want(self.rate, self.wanted)
