"""What one host knows about talking to one other: the session, when to send, and whether it answers."""

from math import inf
from typing import NamedTuple

from overlayd.session.channel import Channel, Outbox
from overlayd.session.crypto import Session
from overlayd.session.renewal import Renewal
from overlayd.wire.codec import Frame

HEARTBEAT = 0.4
# A peer that leaves us unanswered for this long, plus a few round trips, is silent.
PATIENCE = 0.6
# Until a round trip is measured: the longest that is provided for, once the peer has shown that it is there,
# and before that one whose patience outlasts a handshake on such a path.
LONG_ROUND_TRIP, UNMET_ROUND_TRIP = 0.6, 0.15
FIRST_RETRY = 0.05
LEAST_RETRY_MARGIN = 0.008
RETRY_BACKOFF = 1.15
MAX_BACKOFF = 8.0
SILENT_RETRY = 0.4
# A ping goes this much early if it can ride on a data packet.
EARLY_PING = 0.1
# How long a host has to show that it is alive when another takes its name, and how long the result stands.
CONTEST = 0.3
CONTEST_VALID = 1.0
# A peer that has not answered over UDP for this long is tried over TCP too.
TRY_TCP_AFTER = 0.5
# A peer that nobody watches is forgotten this long after it was last heard.
FORGET_AFTER = 30.0


class Address(NamedTuple):
    """Where datagrams go. `host` may be a name, which the driver resolves."""

    host: str
    port: int
    tcp: bool = False
    # The far end of a connection that the peer opened. It cannot be dialled.
    accepted: bool = False


Datagram = tuple[Address, bytes]


class RoundTrip:
    """A smoothed round-trip time, after RFC 6298."""

    __slots__ = ("_variation", "least", "smoothed", "timeout")

    def __init__(self) -> None:
        self.smoothed = 0.0
        # Without queues. It creeps up, in case the route has changed.
        self.least = 0.0
        self._variation = 0.0
        self.timeout = FIRST_RETRY

    def observe(self, sample: float) -> None:
        self.least = min(sample, self.least + (sample - self.least) / 512) if self.smoothed else sample
        if self.smoothed:
            self._variation += (abs(sample - self.smoothed) - self._variation) / 4
            self.smoothed += (sample - self.smoothed) / 8
        else:
            self.smoothed, self._variation = sample, sample / 4
        self.timeout = self.smoothed + max(4 * self._variation, LEAST_RETRY_MARGIN)


class Peer:
    def __init__(self, name: str, nonce: bytes, now: float) -> None:
        self.name = name
        # No session has used this nonce yet, so a greeting that echoes it cannot be a replay.
        self.nonce = nonce
        self.epoch = b""
        self.last_greeting = 0
        self.session: Session | None = None
        # The one before a renewal. For a few seconds it still takes data.
        self.former_session: Session | None = None
        self.renewal = Renewal()
        # Until a frame arrives, the peer may lack the last step of the handshake.
        self.session_proven = False
        self.outbox = Outbox()
        self.channel = Channel(self.outbox)
        self.address: Address | None = None
        self.advertised: Address | None = None

        self.round_trip = RoundTrip()
        self.heard_at = now
        # When we sent the newest frame that the peer is known to have received.
        self.confirmed_at = -inf
        self.silent = False
        # How old `confirmed_at` may get before we ping; infinite when nobody watches this peer.
        self.ping_after = inf
        self.watchers: dict[object, float] = {}
        self.flush_at = inf
        self.scheduled_at = inf
        self._waiting_since = inf
        self._greeted_at = -inf
        self._contested_at = -inf
        self._backoff = 1.0

    @property
    def expected_round_trip(self) -> float:
        """For waits whose end has consequences, and so must not come early for want of a sample."""
        return self.round_trip.smoothed or (LONG_ROUND_TRIP if self.session else UNMET_ROUND_TRIP)

    def begin_session(self, session: Session, proven: bool, now: float) -> None:
        self.session, self.session_proven = session, proven
        self.channel = Channel(self.outbox)
        self.renewal.begin_session(now)
        self.heard_at = self._waiting_since = self._greeted_at = now
        self._contested_at = -inf
        self._backoff = 1.0

    def receive(self, frame: Frame, now: float) -> bool:
        """Takes in a frame's numbers, and says whether it answers what we were waiting for."""
        self.session_proven = True
        self.heard_at = now
        confirmed = self.channel.receive(frame)
        if confirmed is None:
            return False
        self.confirmed_at, was_prompt = confirmed
        if was_prompt:
            # The first answer after an outage is as late as the outage was long.
            self.round_trip.observe(min(now - self.confirmed_at, self._patience()))
        if self.confirmed_at < self._waiting_since:
            return False
        self._waiting_since = max(self.channel.oldest_in_flight, self.confirmed_at)
        self._backoff = 1.0
        return True

    def take_greeting_turn(self, now: float) -> bool:
        """Whether to send a greeting now: there is no working session, and the last try is overdue."""
        if now < self._greet_at():
            return False
        self._greeted_at = now
        self._waiting_since = min(self._waiting_since, now)
        if self.session is None:
            self._back_off()
        return True

    def take_frames(self, now: float) -> list[bytes]:
        """The sealed frames that are due."""
        session, channel = self.session, self.channel
        if session is None:
            return []
        retry = self._retry_after()
        timed_out = channel.oldest_in_flight + retry <= now
        if timed_out:
            channel.give_up_on(max(now - retry, channel.oldest_in_flight))
            self._back_off()
        ping = channel.oldest_in_flight == inf and self._ping_at() <= now
        if not (ping or timed_out or channel.owes_ack or self.flush_at <= now):
            return []
        frames = [session.seal(frame) for frame in channel.frames(now, ping) if not session.is_spent]
        self.flush_at = now if self.outbox.pending else inf
        self._await_answer(now)
        return frames

    def take_rider(self, now: float, room: int) -> bytes | None:
        """A frame to ride on a data packet, with all that is due or would be soon."""
        channel = self.channel
        ping = self._ping_at() <= now + EARLY_PING and channel.oldest_in_flight == inf
        if not (ping or channel.owes_ack or self.outbox.pending):
            return None
        frame = channel.rider(now, ping, room)
        if not self.outbox.pending:
            self.flush_at = inf
        self._await_answer(now)
        return frame

    def is_still_there(self, now: float) -> bool | None:
        """Asks the present session, when another boot claims the name. None while the answer is open."""
        if self.silent or self.session is None or not self.session_proven:
            return False
        patience = CONTEST + 4 * self.expected_round_trip
        if now > self._contested_at + patience + CONTEST_VALID:
            self._contested_at = now
            self._waiting_since = min(self._waiting_since, now)
        if self.heard_at > self._contested_at and self._waiting_since > self._contested_at:
            return True
        return None if now < self._contested_at + patience else False

    def excuse(self, now: float) -> None:
        """Starts the wait for an answer afresh."""
        if not self.silent:
            self._waiting_since = max(self._waiting_since, now)

    def is_lost(self, now: float) -> bool:
        """Whether it is time to try a new session: the peer may have restarted."""
        return self._lost_at() <= now

    def needs_tcp(self, now: float) -> bool:
        """Openings over UDP always get a head start, so that one lost datagram does not decide for TCP."""
        if self.session is None:
            return self._waiting_since + TRY_TCP_AFTER <= now
        return (
            max(
                self._waiting_since + PATIENCE + TRY_TCP_AFTER, self._lost_at() + 2 * self.round_trip.smoothed
            )
            <= now
        )

    @property
    def silent_at(self) -> float:
        return inf if self.silent else self._lost_at()

    @property
    def forget_at(self) -> float:
        return self.heard_at + FORGET_AFTER if self.ping_after == inf else inf

    def deadline(self) -> float:
        due = min(self.silent_at, self.forget_at, self._greet_at())
        if self.session is None:
            return due
        oldest = self.channel.oldest_in_flight
        if oldest == inf:
            return min(due, self._ping_at(), self.flush_at)
        return min(due, oldest + self._retry_after(), inf if self.channel.is_full else self.flush_at)

    def _ping_at(self) -> float:
        if self.ping_after == inf:
            return self._waiting_since
        return min(self.confirmed_at + self.ping_after, self._waiting_since)

    def _greet_at(self) -> float:
        if self.session is None:
            needed = self.ping_after < inf or bool(self.outbox.pending)
            return self._greeted_at + self._retry_after() if needed else inf
        retry_at = self._greeted_at + self._retry_after()
        return max(retry_at, self._lost_at()) if self.session_proven else retry_at

    def _lost_at(self) -> float:
        return self._waiting_since + self._patience()

    def _patience(self) -> float:
        return PATIENCE + 4 * self.expected_round_trip

    def _await_answer(self, now: float) -> None:
        """From now at the earliest: the wait for older frames may have been excused."""
        if self.channel.oldest_in_flight < inf:
            self._waiting_since = min(self._waiting_since, now)

    def _retry_after(self) -> float:
        timeout = self.round_trip.timeout
        if self.silent:
            return max(timeout, SILENT_RETRY)
        # After one timeout, a long path cannot spare a round trip for each further try: leases would lapse.
        return timeout if self._backoff == 1.0 else min(timeout * self._backoff, SILENT_RETRY)

    def _back_off(self) -> None:
        self._backoff = min(self._backoff * RETRY_BACKOFF, MAX_BACKOFF)
