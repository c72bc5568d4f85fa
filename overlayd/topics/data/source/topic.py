"""One topic at its source: numbers what it accepts, keeps it, and sends it to each host until it is there."""

from math import e, inf

from overlayd.config.errors import quote
from overlayd.config.host.topics import TopicConfig
from overlayd.session.exchange import Exchange
from overlayd.topics.data.flows import Branches
from overlayd.topics.data.replay import BEST_EFFORT_RETENTION, MAX_LOG_BYTES, ReplayLog
from overlayd.topics.data.sequencing import Position, enveloped
from overlayd.topics.data.source.cursor import RESEND_AFTER, Cursor
from overlayd.topics.data.source.demand import SPAN, Demand, idle_rate
from overlayd.topics.data.source.holds import Holds
from overlayd.topics.data.source.message_size import MessageSize
from overlayd.topics.data.source.queue import BURST, SourceQueue
from overlayd.topics.data.source.window import Path
from overlayd.topics.pricing.allocation import TopicAllocation
from overlayd.topics.pricing.source import TopicSource
from overlayd.wire.messages.broker import Bookmarks, Intake, Recalled, Span

# Messages that are due within this time of one another leave together.
PACING_INTERVAL = 0.002
# The flows do not say when they have caught up.
ROOM_INTERVAL = 0.01
EXPIRY_INTERVAL = 0.5
# While a host catches up, new messages get this part of the rate, and its backlog the rest.
LAGGING_SHARE = 0.5


class Source:
    def __init__(
        self, name: str, start: Position, topics: TopicAllocation, branches: Branches, exchange: Exchange
    ) -> None:
        """Until `configure`, it is a scenario's topic: one with default settings and unlimited demand."""
        self.name = name
        self.config = TopicConfig()
        self.queue = SourceQueue(exchange.now)
        # Its texts are envelopes.
        self.log = ReplayLog(start)
        self.holds = Holds(exchange)
        self.demand: Demand | None = None
        self.max_log_bytes = MAX_LOG_BYTES
        self.deadline = exchange.now
        self._topics = topics
        self._branches = branches
        self._exchange = exchange
        self._epoch = start.epoch
        self._retention = BEST_EFFORT_RETENTION
        self._size = MessageSize()
        self._accepted: list[bytes] = []
        # The hosts that are being sent to, and those that may be again under the same request.
        self._cursors: dict[str, Cursor] = {}
        self._suspended: dict[str, Cursor] = {}
        # Why nothing is accepted, if not for the rate.
        self._obstacle: str | None = None
        self._expire_at = 0.0

    @property
    def last(self) -> Position:
        assert self.log.last is not None
        return self.log.last

    @property
    def is_drained(self) -> bool:
        """Whether every host that is being sent to has all that was accepted."""
        return not self._accepted and all(c.received >= self.last.number for c in self._cursors.values())

    @property
    def _pricing(self) -> TopicSource | None:
        """None until the coordinator has made this host the source."""
        return self._topics.sources.get(self.name)

    def configure(self, config: TopicConfig) -> None:
        self.config, classes = config, config.classes.values()
        kept = (entry.retention for entry in classes if entry.delivery == "acknowledged")
        self._retention = max([BEST_EFFORT_RETENTION, *kept])
        # ln x is worth nothing up to 1, and such a class would not be admitted to a quiet topic.
        is_log = any(entry.utility.value(1.0) <= 0 for entry in classes)
        idle = idle_rate(config.message_size, e if is_log else 1.0)
        if self.demand is None or self.demand.idle != idle:
            self.demand = Demand(idle)
        self.deadline = self._exchange.now

    def pace(self) -> None:
        """Call it before giving messages to the queue, and `accept` afterwards."""
        rate, queue = self._topics.rate(self.name), self.queue
        is_lagging = any(cursor.is_lagging for cursor in self._cursors.values())
        queue.set_rate(LAGGING_SHARE * rate if is_lagging else rate, self._exchange.now)
        pricing = self._pricing
        # Only what the topic has asked for is saved up, and not the spare capacity that it may use.
        saved = SPAN * min(pricing.wanted / rate, 1.0) if pricing and pricing.is_at_demand else 0.0
        queue.set_burst(max(saved, BURST))
        queue.is_blocked = self._obstacle is not None

    def accept(self) -> None:
        self._accepted += self.queue.take(self._exchange.now)
        self.deadline = self._exchange.now

    def close(self, cause: str) -> None:
        self._accepted += self.queue.close(cause)
        self.deadline = self._exchange.now

    def why_held(self) -> str:
        if not (rate := self._topics.rate(self.name)):
            return f"topic {quote(self.name)} has no rate, because no consumer is admitted at any host"
        return self._obstacle or f"topic {quote(self.name)} is at its allocated rate of {rate:.6g} messages/s"

    def needed(self) -> Position:
        """Some host has yet to get, or may need again, what comes after this."""
        cursors = (*self._cursors.values(), *self._suspended.values())
        held = self.holds.earliest(self._retention) or (self.last,)
        return min(held[0], self.last, *(Position(self._epoch, cursor.received) for cursor in cursors))

    def receive(self, host: str, message: Intake | Bookmarks) -> None:
        self.deadline = self._exchange.now
        if type(message) is Bookmarks:
            positions = self.holds.note_bookmarks(host, message, self.last)
            self._exchange.post(host, Recalled(self.name, message.lane, message.number, positions))
        elif type(message) is Intake:
            self.holds.note_needed(host, message.needed and self._comparable(Position(*message.needed)))
            cursor = self._cursors.get(host) or self._suspended.get(host)
            epoch, received = message.received
            if cursor is not None and (message.request, epoch) == (cursor.request, self._epoch):
                path, now = self._path(host), self._exchange.now
                cursor.note_intake(received, message.resend, message.is_full, self.last.number, path, now)

    def act(self) -> None:
        now, queue = self._exchange.now, self.queue
        self._follow()
        self._send_all(now)
        self.pace()
        if queue.held:
            self.accept()
            self._send_all(now)
        deadline = self._measure(now)
        if queue.deadline < inf:
            wait = ROOM_INTERVAL if self._obstacle else PACING_INTERVAL
            deadline = min(deadline, max(queue.deadline, now + wait))
        if self._obstacle or any(c.sent < self.last.number for c in self._cursors.values()):
            deadline = min(deadline, now + ROOM_INTERVAL)
        expire_at = self._expire_at if self.log.size else inf
        self.deadline = min(deadline, expire_at, *(cursor.resend_at for cursor in self._cursors.values()))

    def _is_measured(self, host: str) -> bool:
        return self._pricing is not None and self._pricing.link_costs.is_measured(host)

    def _path(self, host: str) -> Path:
        """Grants on measured links mean nothing until the path has been surveyed."""
        peer, pricing = self._exchange.peers.get(host), self._pricing
        if host == self._exchange.name:
            # There is no path to flood, and a short window would cut the writes to consumers small.
            is_paced = True
        elif self._is_measured(host):
            is_paced = self._branches.is_surveyed(self.name, host)
        else:
            is_paced = bool(pricing and pricing.link_costs.of(None, host))
        return Path(peer.round_trip.least if peer else 0.0, is_paced)

    def _comparable(self, position: Position) -> Position:
        """A consumer that stopped in another epoch needs all of this one."""
        return position if position.epoch == self._epoch else Position(0, 0)

    def _follow(self) -> None:
        pricing = self._pricing
        carried, branches = (pricing.carried, pricing.role.branches) if pricing else ({}, {})
        for host in [host for host, cursor in self._cursors.items() if carried.get(host) != cursor.request]:
            self._suspended[host] = self._cursors.pop(host)
        self._suspended = {host: cursor for host, cursor in self._suspended.items() if host in branches}
        for host, request in carried.items():
            if host in self._cursors:
                continue
            cursor = self._suspended.pop(host, None)
            if cursor is not None and cursor.request == request:
                # What the flow had queued is gone.
                cursor.rewind(self.last.number)
            else:
                cursor = Cursor(request, self.last.number, self._is_measured(host))
            self._cursors[host] = cursor
            self._tell_span(host, cursor)
            for said in self._exchange.heard_from(host):
                if type(said) is Intake and said.topic == self.name:
                    self.receive(host, said)

    def _send_all(self, now: float) -> None:
        for batch in enveloped(self.last, self._accepted):
            self.log.add(batch, now)
            self._size.add(batch.texts)
        self._accepted.clear()
        self._obstacle, last = None, self.last.number
        for host, cursor in self._cursors.items():
            if not self._send(host, cursor, now) and not cursor.is_lagging:
                self._obstacle = self._why_stopped(host)
            cursor.note_backlog(last)
        if self.log.size > self.max_log_bytes or now >= self._expire_at:
            self._trim(now)

    def _send(self, host: str, cursor: Cursor, now: float) -> bool:
        """Says whether there is room for more."""
        branches, name, is_measured = self._branches, self.name, self._is_measured(host)
        if cursor.resend_at <= now and branches.is_queueing(name, host):
            cursor.resend_at = now + RESEND_AFTER
        elif cursor.resend_at <= now:
            cursor.rewind(self.last.number)
        while cursor.has_room and branches.has_room(name, host, is_measured):
            if (batch := self.log.after(Position(self._epoch, cursor.sent))) is None:
                return True
            batch = cursor.fit(batch)
            if batch.before.number != cursor.sent:
                self._tell_span(host, cursor)
            branches.send(name, host, batch.texts)
            cursor.note_sent(batch, now)
        return False

    def _why_stopped(self, host: str) -> str:
        is_measured = self._is_measured(host)
        if self._branches.has_room(self.name, host, is_measured):
            return f"host {quote(host)} is behind with topic {quote(self.name)}"
        if is_measured:
            return f"the links to host {quote(host)} are full with topic {quote(self.name)}"
        return f"the links are behind with topic {quote(self.name)}; is its message_size too small?"

    def _tell_span(self, host: str, cursor: Cursor) -> None:
        oldest = (self.log.oldest or self.last).number
        self._exchange.post(host, Span(self.name, cursor.request, self._epoch, oldest, cursor.start))

    def _trim(self, now: float) -> None:
        numbers = (cursor.received for cursor in self._cursors.values() if not cursor.is_lagging)
        on_its_way = Position(self._epoch, min(numbers, default=self.last.number))
        if now >= self._expire_at:
            self._expire_at = now + EXPIRY_INTERVAL
            self.holds.listen(self._retention)
            self.log.expire(now - self._retention, on_its_way)
        if self.log.size > self.max_log_bytes:
            needed, host = self.holds.earliest(self._retention) or (self.last, None)
            self.log.trim(self.max_log_bytes, min(needed, on_its_way))
            if self.log.size > self.max_log_bytes:
                who = "acknowledged consumers" if needed < on_its_way else "hosts"
                where = f" at host {quote(host)}" if needed < on_its_way else ""
                self._obstacle = f"{who} of topic {quote(self.name)}{where} are too far behind"

    def _measure(self, now: float) -> float:
        """Tells the controller the demand, and returns when to do so again."""
        demand, queue, pricing = self.demand, self.queue, self._pricing
        if demand is None:
            return inf
        is_lagging = any(cursor.is_lagging and not cursor.is_full for cursor in self._cursors.values())
        if queue.offered or queue.was_short or is_lagging:
            demand.add(queue.offered, now)
            queue.offered = 0
        if demand.deadline <= now:
            is_pressed, queue.was_short = queue.was_short or is_lagging, False
            pressed_at = self._topics.rate(self.name) if is_pressed else 0.0
            demand.update(now, queue.held, pressed_at, may_shed=bool(pricing and pricing.uses_a_budget))
        if pricing:
            pricing.set_demand(demand.rate, self._size.megabits)
        return demand.deadline
