"""A host's dealings with the coordinator: joining, receiving its share, and reporting silent partners."""

import logging
from collections.abc import Collection, Sequence
from math import inf

from overlayd.membership.roster import CHECK_IN
from overlayd.wire.errors import Rejected
from overlayd.wire.exchange import Exchange, News
from overlayd.wire.messages import Adopted, Clock, Join, Message, SharePart, Suspicion
from overlayd.wire.peer import Address
from overlayd.wire.share import Share, ShareAssembly

log = logging.getLogger(__name__)

FIRST_CALL_GAP = 0.05
CALL_BACKOFF = 1.3
MAX_CALL_GAP = 0.5


class Member:
    def __init__(self, exchange: Exchange, join: Join, addresses: Sequence[Address], tcp: bool) -> None:
        """`addresses` are where the coordinator may be; there are none on the coordinator itself."""
        self.share: Share | None = None
        self.version = 0
        self.deadline = exchange.now if addresses else inf
        self._exchange = exchange
        self._join = join
        self._addresses = addresses
        self._tcp = tcp
        self._assembly = ShareAssembly()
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

    def run_timers(self) -> None:
        if self.deadline <= self._exchange.now:
            for address in self._addresses:
                self._exchange.call_coordinator(address)
            self.deadline = self._exchange.now + self._call_gap
            self._call_gap = min(self._call_gap * CALL_BACKOFF, MAX_CALL_GAP)

    def hear_of(self, name: str, news: News) -> None:
        if name == self._exchange.coordinator:
            self._hear_of_coordinator(name, news)
        if news is not News.CONNECTED and name in self.partners:
            log.info("%s is %s", name, "silent" if news is News.SILENT else "answering again")
            self._tell(Suspicion(name, news is News.SILENT))

    def receive(self, sender: str, message: Message) -> Share | None:
        """The new share, if the message completes one. The caller must put it in force at once."""
        if sender != self._coordinator:
            return None
        if type(message) is Clock:
            self._began_at = self._exchange.now - message.elapsed
        elif type(message) is SharePart:
            try:
                share = self._assembly.add(message)
            except Rejected as rejection:
                self._exchange.rejected[rejection.reason] += 1
                return None
            if share is not None:
                self._meet(share)
                self.version = message.version
                self._tell(Adopted(message.version))
            return share
        return None

    def _hear_of_coordinator(self, name: str, news: News) -> None:
        if news is News.SILENT:
            log.warning("the coordinator %s is silent; carrying on with the present roles", name)
            self.deadline, self._call_gap = self._exchange.now, FIRST_CALL_GAP
            return
        self.deadline = inf
        if news is News.CONNECTED:
            log.info("connected to the coordinator %s", name)
            if self._coordinator is not None:
                self._exchange.unwatch(self._coordinator, self._check_in)
            self._coordinator = name
            self._exchange.watch(name, self._check_in, CHECK_IN)
            clock = None if self._began_at is None else self._exchange.now - self._began_at
            self._tell(self._join._replace(clock=clock))

    def _meet(self, share: Share) -> None:
        exchange = self._exchange
        former = [name for name in self.partners if name not in share.contacts]
        self.share = share
        for name in former:
            exchange.unwatch(name, self)
        exchange.retain(lambda _, said: type(said) is not Suspicion or said.host in share.contacts)
        coordinator = exchange.peers.get(self._coordinator or "")
        beside_coordinator = coordinator.address.host if coordinator and coordinator.address else "localhost"
        for name, contact in share.contacts.items():
            exchange.introduce(name, Address(contact.host or beside_coordinator, contact.port, self._tcp))
            exchange.watch(name, self)
            if exchange.is_silent(name):
                self._tell(Suspicion(name, True))

    def _tell(self, message: Message) -> None:
        if self._coordinator is not None:
            self._exchange.post(self._coordinator, message)
