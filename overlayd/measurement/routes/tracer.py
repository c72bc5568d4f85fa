"""Finds the routers between this host and those that it sends measured flows to."""

import logging
from collections.abc import Callable
from ipaddress import ip_address
from itertools import islice
from math import inf
from typing import NamedTuple

from overlayd.config.address import Endpoint
from overlayd.measurement.routes.trace import Answers, Probe, Trace
from overlayd.session.crypto import HOP_PROBE
from overlayd.session.exchange import Exchange
from overlayd.session.handshake import RandomBytes
from overlayd.session.peer import Address, Peer
from overlayd.transport.transport import Transport
from overlayd.wire.routes import PROBE_NUMBER_BYTES, Reached, Route

log = logging.getLogger(__name__)

MAX_PATHS = 1024
# Between any two of a host's probes.
PROBE_GAP = 0.01
# A router makes its answer on a slow path, so it gets this long beyond two round trips to the peer.
ROUTER_DELAY = 0.08
JITTER = 0.25
# How often to look whether a peer has moved to another address or transport.
REVIEW_GAP = 5.0


class HopProbe(NamedTuple):
    """To be sent from the overlay's UDP socket, so that load balancers treat it as they do the data."""

    address: Address
    hop_limit: int
    datagram: bytes


class Tracer:
    def __init__(
        self, exchange: Exchange, random_bytes: RandomBytes, report: Callable[[Route], None]
    ) -> None:
        # Set by a driver that sends what it finds in `probes`, and passes routers' answers to `note_expiry`.
        self.is_enabled = False
        self.probes: list[HopProbe] = []
        self.deadline = inf
        self._exchange = exchange
        self._random_bytes = random_bytes
        self._report = report
        self._answers = Answers()
        # The receiver of each measured flow that this host sends.
        self._receivers: dict[str, str] = {}
        self._routes: dict[str, Route | None] = {}
        self._traces: dict[str, Trace] = {}
        self._names: dict[Address, str] = {}
        self._number = 0
        self._review_at = inf
        self._sent_at = -inf

    def hops(self) -> dict[str, list[list[str]]]:
        """For each traced flow, the addresses at each distance up to the last that answers."""
        routes = ((flow, self._routes.get(receiver)) for flow, receiver in self._receivers.items())
        return {flow: _by_distance(route) for flow, route in routes if route is not None}

    def adopt(self, transport: Transport) -> None:
        """Call it after the transport has adopted a share."""
        flows = transport.outgoing.items()
        self._receivers = {name: flow.receiver for name, (carrier, flow) in flows if carrier.measures(name)}
        names = islice(dict.fromkeys(self._receivers.values()), MAX_PATHS)
        before, self._routes = self._routes, {name: self._routes.get(name) for name in names}
        if before.keys() - self._routes.keys():
            self._exchange.retain(lambda _, said: type(said) is not Route or said.host in self._routes)
        if before.keys() != self._routes.keys():
            self._review()

    def recheck(self) -> None:
        """A host has become usable, or stopped being so."""
        if self._routes:
            self._review_at = self.deadline = self._exchange.now

    def receive(self, sender: str, message: Reached) -> None:
        if trace := self._traces.get(sender):
            trace.note_arrival(message.number, self._exchange.now)
            self._follow_up(sender, trace)

    def note_expiry(self, destination: Address, router: str, quote: bytes) -> None:
        """A router has said that a datagram's hop limit ran out. Anyone can say so."""
        if name := self._names.get(destination):
            self._traces[name].note_expiry(router, quote, self._exchange.now)
            self._follow_up(name, self._traces[name])

    def act(self) -> None:
        now = self._exchange.now
        if now < self.deadline:
            return
        if self._review_at <= now:
            self._review()
        for name, trace in self._traces.items():
            if trace.awaited is not None and trace.due <= now:
                trace.expire(now)
                self._follow_up(name, trace)
        due = [(trace.due, name) for name, trace in self._traces.items() if trace.due <= now]
        if due and self._sent_at + PROBE_GAP <= now:
            self._probe(min(due)[1])
        self.deadline = min([self._review_at, *map(self._turn_of, self._traces.values())])

    def _turn_of(self, trace: Trace) -> float:
        return trace.due if trace.awaited else max(trace.due, self._sent_at + PROBE_GAP)

    def _live_peer(self, name: str) -> Peer | None:
        peer = self._exchange.peers.get(name)
        return peer if peer and peer.session_proven and not peer.silent else None

    def _review(self) -> None:
        """Starts and ends traces. The last report on a path stands until a new trace replaces it."""
        now, before, self._traces = self._exchange.now, self._traces, {}
        self._review_at, self.deadline = now + REVIEW_GAP if self._routes else inf, now
        for name, route in self._routes.items():
            if route is not None:
                # This sends nothing unless the coordinator is another one now.
                self._report(route)
            peer, trace = self._live_peer(name), before.get(name)
            if peer is None or peer.address is None:
                if trace is not None:
                    self._traces[name] = trace
                elif not self._exchange.is_silent(name):
                    # Its handshake is under way.
                    self._review_at = min(self._review_at, now + ROUTER_DELAY)
            elif trace is not None and trace.address == peer.address:
                self._traces[name] = trace
            elif self.is_enabled and not (peer.address.tcp or Endpoint(*peer.address[:2]).is_loopback):
                self._traces[name] = Trace(peer.address, self._answers, self._jitter, now)
            else:
                self._tell(Route(name, None, ()))
        self._names = {trace.address: name for name, trace in self._traces.items()}

    def _probe(self, name: str) -> None:
        now, peer, trace = self._exchange.now, self._live_peer(name), self._traces[name]
        if peer is None or peer.session is None or peer.session.is_spent or peer.address != trace.address:
            trace.due = now + REVIEW_GAP
            return
        self._sent_at, self._number = now, (self._number + 1) % (1 << 8 * PROBE_NUMBER_BYTES)
        datagram = peer.session.seal(self._number.to_bytes(PROBE_NUMBER_BYTES), HOP_PROBE)
        expires_at = now + ROUTER_DELAY + 2 * peer.round_trip.smoothed
        probe = Probe(self._number, trace.next_hop_limit, datagram, expires_at)
        trace.note_sent(probe)
        self.probes.append(HopProbe(trace.address, probe.hop_limit, datagram))

    def _follow_up(self, name: str, trace: Trace) -> None:
        self.deadline = min(self.deadline, self._turn_of(trace))
        if trace.awaited is None and (routers := trace.take_news(self._exchange.now)) is not None:
            route = Route(name, trace.address.host, routers)
            hops = " ".join("|".join(hop) or "*" for hop in _by_distance(route))
            log.info("route to %s: %s", name, hops or "no router answers")
            self._tell(route)

    def _tell(self, route: Route) -> None:
        self._routes[route.host] = route
        self._report(route)

    def _jitter(self) -> float:
        return 1 + JITTER * (self._random_bytes(1)[0] / 127.5 - 1)


def _by_distance(route: Route) -> list[list[str]]:
    hops: list[list[str]] = [[] for _ in range(route.routers[-1][0] if route.routers else 0)]
    for hop_limit, packed in route.routers:
        hops[hop_limit - 1].append(str(ip_address(packed)))
    return hops
