"""A host's dealings with the coordinator: joining, receiving its share, and reporting silent partners."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from overlayd.cluster.failure_detector import CHECK_IN
from overlayd.cluster.rtt_probe import RttProbe
from overlayd.config.address import Endpoint
from overlayd.config.host.streams import Entitlement
from overlayd.config.quantities import MEGABIT
from overlayd.session.exchange import Exchange, News
from overlayd.session.peer import TRY_TCP_AFTER, Address
from overlayd.wire.document import Assembly, split
from overlayd.wire.messages import Adopted, Clock, Join, Measure, Message, ProfilePart, SharePart, Suspicion
from overlayd.wire.profile import PROFILE, Profile
from overlayd.wire.share import SHARE, Contact, Share

log = logging.getLogger(__name__)

FIRST_CALL_GAP = 0.05
CALL_BACKOFF = 1.3
MAX_CALL_GAP = 0.5
# Calls over TCP are the rarer, so that one lost datagram seldom decides for TCP.
TCP_CALL_GAP = 1.4


def entitlement_of(asked: Entitlement) -> tuple[float, float, float | None, float | None, float | None]:
    """As a profile has it."""
    most = asked.max_rate and asked.max_rate / MEGABIT
    return asked.weight, asked.min_rate / MEGABIT, most, asked.max_delay, asked.max_degradation


class Member:
    def __init__(self, exchange: Exchange, join: Join, addresses: Sequence[Address], tcp: bool) -> None:
        """`addresses` are where the coordinator may be; there are none on the coordinator itself."""
        self.share: Share | None = None
        self.version = 0
        self._call_at = exchange.now if addresses else inf
        self.profile = Profile()
        self._profile_parts: list[ProfilePart] = []
        self._owes_profile = True
        self._leave_at = inf
        self._rtt_probe = RttProbe(exchange)
        self._tcp_at = exchange.now + TRY_TCP_AFTER
        self._has_warned = False
        self._exchange = exchange
        self._join = join
        self._addresses = addresses
        self._tcp = tcp
        self._assembly = Assembly(SHARE)
        self._call_gap = FIRST_CALL_GAP
        self._began_at: float | None = None
        self._coordinator = exchange.coordinator
        self._check_in = object()
        if not addresses:
            exchange.post(exchange.name, join)

    @property
    def partners(self) -> Collection[str]:
        """The hosts that this one works with."""
        return self.share.contacts if self.share else ()

    @property
    def deadline(self) -> float:
        return (
            self._exchange.now
            if self._owes_profile
            else min(self._call_at, self._leave_at, self._rtt_probe.deadline)
        )

    @property
    def is_in_touch(self) -> bool:
        return self._coordinator is not None and not self._exchange.is_silent(self._coordinator)

    @property
    def is_heard(self) -> bool:
        """Whether the coordinator has received all that this host has told it."""
        peer = self._exchange.peers.get(self._coordinator or "")
        is_sending = peer is not None and (peer.outbox.pending or peer.channel.oldest_in_flight < inf)
        return not (self._owes_profile or is_sending)

    def obstacle(self) -> str | None:
        """Why the host is not in touch with the coordinator, as far as it can tell."""
        if self.is_in_touch:
            return None
        if self._exchange.is_name_taken:
            return f"another live host is named {self._exchange.name!r}; give each host its own `name`"
        if self._exchange.key_hint is not None:
            where = Endpoint(*self._exchange.key_hint[:2])
            return f"the coordinator at {where} has a different key; copy its `key_file` to this host"
        return "no answer from the coordinator yet"

    def declare(self, **fields: Any) -> None:
        """Sets fields of the profile. It is encoded in `act`, once for a burst of changes."""
        profile = replace(self.profile, **fields)
        self._owes_profile |= profile != self.profile
        self.profile = profile

    def leave(self, linger: float) -> None:
        """Asks, after `linger` seconds, to be relieved of all roles."""
        self._leave_at = self._exchange.now + linger

    def set_limits(self, uplink: float | None, downlink: float | None) -> None:
        self._join = self._join._replace(uplink=uplink, downlink=downlink)
        self._introduce_self()

    def announce_comeback(self, number: int) -> None:
        """Asks for a share that bears this number."""
        self._join = self._join._replace(comeback=number)
        self._introduce_self()

    def _introduce_self(self) -> None:
        clock = None if self._began_at is None else self._exchange.now - self._began_at
        share = self.share or Share({}, {}, {})
        join = self._join._replace(clock=clock, has_share=self.share is not None)
        self.tell(join._replace(has_streams=share.has_offered_traffic, children=len(share.children)))

    def tell(self, message: Message) -> None:
        if self._coordinator is not None:
            self._exchange.post(self._coordinator, message)

    def act(self) -> None:
        now = self._exchange.now
        if self._leave_at <= now:
            self._leave_at = inf
            self.declare(leaving=True)
        if self._owes_profile:
            self._owes_profile = False
            self._profile_parts = split(ProfilePart, PROFILE, self.profile, self._exchange.serial())
            for part in self._profile_parts:
                self.tell(part)
        if self._rtt_probe.deadline < inf and self._coordinator is not None:
            self._rtt_probe.report_to(self._coordinator)
        if self._call_at > now:
            return
        if self._exchange.key_hint is not None and not self._has_warned:
            self._has_warned = True
            log.error("cannot join: %s", self.obstacle())
        addresses = list(self._addresses)
        if now >= self._tcp_at:
            self._tcp_at = now + TCP_CALL_GAP
            addresses += [address._replace(tcp=True) for address in addresses if not address.tcp]
        for address in addresses:
            self._exchange.call_coordinator(address)
        self._call_at = now + self._call_gap
        self._call_gap = min(self._call_gap * CALL_BACKOFF, MAX_CALL_GAP)

    def hear_of(self, name: str, news: News) -> None:
        if name == self._exchange.coordinator:
            self._hear_of_coordinator(name, news)
        if news is not News.CONNECTED and name in self.partners:
            log.info("%s is %s", name, "silent" if news is News.SILENT else "answering again")
            self.tell(Suspicion(name, news is News.SILENT))

    def receive(self, sender: str, message: Message) -> Share | None:
        """The new share, if the message completes one. The caller must put it in force at once."""
        if sender != self._coordinator:
            return None
        if type(message) is Clock:
            self._began_at = self._exchange.now - message.elapsed
        elif type(message) is Measure:
            self._rtt_probe.begin(message, self._address_of(Contact(message.address, message.port)))
        elif type(message) is SharePart:
            share = self._assembly.add(message)
            if share is not None:
                self._meet(share)
                self.version = message.version
                self.tell(Adopted(message.version))
            return share
        return None

    def _hear_of_coordinator(self, name: str, news: News) -> None:
        if news is News.SILENT:
            log.warning("the coordinator %s is silent; carrying on with the present roles", name)
            self._call_at, self._tcp_at = self._exchange.now, self._exchange.now + TRY_TCP_AFTER
            self._call_gap = FIRST_CALL_GAP
            return
        self._call_at, self._has_warned = inf, False
        self._exchange.key_hint, self._exchange.is_name_taken = None, False
        if news is News.CONNECTED:
            log.info("connected to the coordinator %s", name)
            if self._coordinator is not None:
                self._exchange.unwatch(self._coordinator, self._check_in)
            self._coordinator = name
            self._exchange.watch(name, self._check_in, CHECK_IN)
            self._introduce_self()
            for part in self._profile_parts:
                self.tell(part)

    def _meet(self, share: Share) -> None:
        exchange = self._exchange
        former = [name for name in self.partners if name not in share.contacts]
        self.share = share
        for name in former:
            exchange.unwatch(name, self)
        exchange.retain(lambda _, said: type(said) is not Suspicion or said.host in share.contacts)
        for name, contact in share.contacts.items():
            exchange.introduce(name, self._address_of(contact))
            exchange.watch(name, self)
            if exchange.is_silent(name):
                self.tell(Suspicion(name, True))

    def _address_of(self, contact: Contact) -> Address:
        coordinator = self._exchange.peers.get(self._coordinator or "")
        reached_at = coordinator.address if coordinator and coordinator.address else Address("localhost", 0)
        # If the coordinator had to be dialled over TCP, UDP is probably blocked at this end.
        tcp = self._tcp or (reached_at.tcp and not reached_at.accepted)
        return Address(contact.host or reached_at.host, contact.port, tcp)
