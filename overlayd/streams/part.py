"""A host's streams and registered flows: tells the coordinator what it wants and how they fare."""

import logging
from math import inf

from overlayd.cluster.member import Member
from overlayd.config.host.programs import Registration
from overlayd.config.host.streams import DEFAULT_LATENCY, MAX_STREAMS, Entitlement, Publication, Subscription
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import uplink_of
from overlayd.host.settings import HostSettings
from overlayd.pricing.controller import Controller
from overlayd.session.exchange import Exchange
from overlayd.transport.transport import BYTES_PER_MEGABIT, Relay
from overlayd.wire.messages import Fed, Usage
from overlayd.wire.profile import Listener, Profile, Publishing, Sending, Subscribing
from overlayd.wire.share import Share

log = logging.getLogger(__name__)

REPORT_INTERVAL = 0.5
REPORTED_CHANGE = 0.05
# A stream that has ended stays published for its latency and this long, so that its last data gets through.
LINGER = 0.3
# A host that is stopping has less time to spare.
LEAVING_LINGER = 0.6


class Streams:
    def __init__(
        self, exchange: Exchange, member: Member, controller: Controller, relay: Relay, settings: HostSettings
    ) -> None:
        self.publications: dict[str, Publication] = {}
        self.subscriptions: dict[str, Subscription] = {}
        self.registrations: dict[str, Registration] = {}
        self.deadline = inf
        self._exchange = exchange
        self._member = member
        self._controller = controller
        self._relay = relay
        self._max_children = settings.max_children
        http = settings.http
        self._http = http and Listener(None if http.is_wildcard else http.host, http.port)
        self._ending: dict[str, tuple[Publication, float]] = {}
        self._leave_at = inf
        self._report_at = inf
        self._share = Share({}, {}, {})
        self._usages: dict[str, Usage] = {}
        self._senders: dict[str, str] = {}
        self._declare()

    def publish(self, name: str, publication: Publication) -> None:
        self.publications[name] = publication
        self._ending.pop(name, None)
        self._declare()

    def unpublish(self, name: str) -> None:
        publication, stream = self.publications.pop(name), self._relay.streams.get(name)
        if stream is not None and stream.source is not None:
            stream.source.flush()
            stream.deadline = self._exchange.now
            self._ending[name] = (publication, self._exchange.now + stream.role.latency + LINGER)
        self._declare()

    def subscribe(self, name: str, subscription: Subscription) -> None:
        self.subscriptions[name] = subscription
        self._relay.outputs.add(name)
        self._declare()

    def unsubscribe(self, name: str) -> None:
        del self.subscriptions[name]
        self._relay.outputs.discard(name)
        self._declare()

    def register(self, name: str, registration: Registration) -> None:
        self.registrations[name] = registration
        self._declare()

    def unregister(self, name: str) -> None:
        del self.registrations[name]
        self._declare()

    def limit_children(self, max_children: int) -> None:
        self._max_children = max_children
        self._declare()

    def leave(self) -> None:
        """Asks to be relieved, once what this host has published lately has had time to get through."""
        now = self._exchange.now
        self._leave_at = now
        for stream in self._relay.streams.values():
            source = stream.source
            if source is not None and stream.outgoing and not stream.role.is_test_traffic:
                source.flush()
                stream.deadline = now
                if source.demand.deadline < inf:
                    self._leave_at = now + LEAVING_LINGER
        self._declare()

    @property
    def has_left(self) -> bool:
        """Whether there is nothing left to wait for, after `leave`."""
        if not self._member.profile.leaving:
            return False
        is_needed = any(s.outgoing and not s.role.is_test_traffic for s in self._relay.streams.values())
        return not self._member.is_in_touch or (self._member.is_heard and not is_needed)

    def adopt(self, share: Share) -> None:
        for name, reason in share.refused.items() - self._share.refused.items():
            log.error(
                "cannot %s %r: %s", "publish" if name in self.publications else "subscribe to", name, reason
            )
        for name, reason in share.waiting.items() - self._share.waiting.items():
            log.info("stream %r is waiting: %s", name, reason)
        self._share = share
        self._usages = {flow: usage for flow, usage in self._usages.items() if flow in share.flows}
        self._senders = {name: sender for name, sender in self._senders.items() if name in share.streams}
        if share.streams or self._report_at < inf:
            self._exchange.retain(
                lambda _, said: (
                    (type(said) is not Usage or said.flow in share.flows)
                    and (type(said) is not Fed or said.stream in share.streams)
                )
            )
        has_children = any(role.outbound and not role.is_test_traffic for role in share.streams.values())
        self._report_at = min(self._report_at, self._exchange.now + REPORT_INTERVAL) if has_children else inf
        for name in share.streams:
            self._limit_flows(name)

    def act(self) -> None:
        now = self._exchange.now
        for name, stream in self._relay.streams.items():
            if stream.source is not None and stream.source.demand.update(now):
                self._limit_flows(name)
            if (
                stream.source is not None
                and (left_out := stream.source.unusable).size
                and not left_out.is_logged
            ):
                left_out.is_logged = True
                log.warning(
                    "stream %r has input that cannot be used: %s; status counts it", name, left_out.cause
                )
            current = stream.feed.current
            if current is not None and current.sender != self._senders.get(name):
                self._senders[name] = current.sender
                if not stream.role.is_test_traffic:
                    log.info("stream %r comes from %s", name, current.sender)
                    self._member.tell(Fed(name, current.sender))
        if self._report_at <= now:
            self._report_at = now + REPORT_INTERVAL
            self._report_usage()
        ends_at = min([ends_at for _, ends_at in self._ending.values()]) if self._ending else inf
        if not self._member.profile.leaving:
            ends_at = min(ends_at, self._leave_at)
        if ends_at <= now:
            self._ending = {name: ending for name, ending in self._ending.items() if ending[1] > now}
            self._declare()
        self.deadline = min(ends_at, self._report_at)

    def _limit_flows(self, name: str) -> None:
        stream = self._relay.streams[name]
        if stream.source is not None and not stream.role.is_test_traffic:
            for flow in stream.outgoing:
                self._controller.limit(flow, stream.source.demand.bytes_per_second / BYTES_PER_MEGABIT)

    def _report_usage(self) -> None:
        link = self._controller.links.get(uplink_of(self._exchange.name))
        uplink = min(link.capacities.values()) if link is not None and link.is_measured else 0.0
        for stream in self._relay.streams.values():
            for name in () if stream.role.is_test_traffic else stream.outgoing:
                flow, last = self._controller.flows.get(name), self._usages.get(name)
                if flow is None or not flow.wanted:
                    continue
                usage = Usage(name, min(flow.rate, flow.wanted), flow.network_price, flow.relay_price, uplink)
                if last is None or _differs(usage, last):
                    self._usages[name] = usage
                    self._member.tell(usage)

    def _declare(self) -> None:
        published = {name: publication for name, (publication, _) in self._ending.items()} | self.publications
        publish = {
            name: Publishing(
                p.format, p.latency or DEFAULT_LATENCY[p.format], p.max_rate and p.max_rate / MEGABIT
            )
            for name, p in list(published.items())[-MAX_STREAMS:]
        }
        subscribe = {name: Subscribing(*_terms(wish)) for name, wish in self.subscriptions.items()}
        flows = {
            name: Sending(*_terms(wish), wish.to, wish.route) for name, wish in self.registrations.items()
        }
        is_leaving = self._leave_at <= self._exchange.now
        self._member.declare(Profile(publish, subscribe, self._max_children, is_leaving, flows, self._http))


def _terms(wish: Entitlement) -> tuple[float, float, float | None, float | None, float | None]:
    most = wish.max_rate and wish.max_rate / MEGABIT
    return wish.weight, wish.min_rate / MEGABIT, most, wish.max_delay, wish.max_degradation


def _differs(usage: Usage, last: Usage) -> bool:
    prices = abs(usage.price - last.price) + abs(usage.relay_price - last.relay_price)
    is_repriced = prices > REPORTED_CHANGE * (usage.price + usage.relay_price)
    is_resized = abs(usage.uplink - last.uplink) > REPORTED_CHANGE * usage.uplink
    return is_repriced or is_resized or abs(usage.rate - last.rate) > REPORTED_CHANGE * usage.rate
