"""Delivery of the latest message on each subject over a path that loses, repeats and reorders.

A lost message is replaced by the current one on its subject, so a peer that comes back gets fresh
prices and never a backlog.
"""

from collections.abc import Callable, Iterator
from math import inf

from overlayd.session.crypto import FRAME_OVERHEAD
from overlayd.wire.codec import ACK_BITS, FRAME_ENVELOPE, Frame, encode_frame, encode_message
from overlayd.wire.messages import MESSAGE_TYPES, Message, Subject, subject_of

# Small enough for tunnelled paths that drop anything much above a kilobyte.
MAX_DATAGRAM = 1024
MESSAGE_ROOM = MAX_DATAGRAM - FRAME_OVERHEAD - FRAME_ENVELOPE
MAX_SUBJECTS = 65536
MAX_IN_FLIGHT = ACK_BITS
MAX_SEND_TIMES = 512
_ACK_MASK = (1 << ACK_BITS) - 1

# When a frame left, and whether it asked for a prompt acknowledgement.
Sent = tuple[float, bool]


class Inbox:
    """The latest message heard on each subject."""

    def __init__(self) -> None:
        self._latest: dict[Subject, tuple[int, Message]] = {}

    def __iter__(self) -> Iterator[Message]:
        return (message for _, message in list(self._latest.values()))

    def __len__(self) -> int:
        return len(self._latest)

    def accept(self, number: int, message: Message) -> bool:
        """Keeps the message unless a later frame has already spoken on its subject."""
        subject = subject_of(message)
        known = self._latest.get(subject)
        if known is not None and known[0] > number:
            return False
        if known is None and len(self._latest) >= MAX_SUBJECTS:
            del self._latest[next(iter(self._latest))]
        self._latest[subject] = (number, message)
        return True


class Outbox:
    """The latest message said on each subject, and which of them still have to go out."""

    def __init__(self) -> None:
        self.latest: dict[Subject, Message] = {}
        self.pending: dict[Subject, None] = {}

    def post(self, message: Message) -> bool:
        """Queues the message unless it says nothing new."""
        subject = subject_of(message)
        if self.latest.get(subject) == message and not MESSAGE_TYPES[type(message)].periodic:
            return subject in self.pending
        self.latest[subject] = message
        self.pending[subject] = None
        return True

    def retract(self, message: Message) -> None:
        self.latest.pop(subject_of(message), None)
        self.pending.pop(subject_of(message), None)

    def retain(self, addressee: str, relevant: Callable[[str, Message], bool]) -> None:
        self.latest = {subject: said for subject, said in self.latest.items() if relevant(addressee, said)}
        self.pending = {subject: None for subject in self.pending if subject in self.latest}


class Channel:
    """Numbers and acknowledges the frames of one session."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        # The peer may have restarted, so a new session begins by saying everything again.
        outbox.pending = dict.fromkeys(outbox.latest)
        self.inbox = Inbox()
        self.owes_ack = False
        self.sent_messages = 0
        self._number = 0
        self._ack = 0
        self._ack_bits = 0
        self._sent: dict[int, Sent] = {}
        self._in_flight: dict[int, tuple[float, list[Subject]]] = {}

    @property
    def oldest_in_flight(self) -> float:
        """When the oldest frame that awaits an acknowledgement was sent."""
        for sent_at, _ in self._in_flight.values():
            return sent_at
        return inf

    @property
    def is_full(self) -> bool:
        return len(self._in_flight) >= MAX_IN_FLIGHT

    def frames(self, now: float, ping: bool) -> list[bytes]:
        """Frames with all pending messages that the window admits, and any ping or acknowledgement."""
        frames = []
        while self._outbox.pending and not self.is_full:
            frames.append(self._frame(now, ping, *self._fill(MESSAGE_ROOM)))
            ping = False
        if ping or self.owes_ack:
            frames.append(self._frame(now, ping, [], []))
        return frames

    def rider(self, now: float, ping: bool, room: int) -> bytes | None:
        """A frame of at most `room` bytes, if there is anything to say that fits."""
        room -= FRAME_ENVELOPE
        if room < 0 or self.is_full:
            return None
        encoded, reliable = self._fill(room, at_least_one=False)
        return self._frame(now, ping, encoded, reliable) if encoded or ping or self.owes_ack else None

    def _fill(self, room: int, at_least_one: bool = True) -> tuple[list[bytes], list[Subject]]:
        latest, pending = self._outbox.latest, self._outbox.pending
        encoded: list[bytes] = []
        taken, reliable = [], []
        for subject in pending:
            message = latest[subject]
            data = encode_message(message)
            room -= len(data)
            if room < 0 and (encoded or not at_least_one):
                break
            encoded.append(data)
            taken.append(subject)
            if not MESSAGE_TYPES[type(message)].periodic:
                reliable.append(subject)
        for subject in taken:
            del pending[subject]
        return encoded, reliable

    def _frame(self, now: float, ping: bool, encoded: list[bytes], reliable: list[Subject]) -> bytes:
        self._number = number = self._number + 1
        wants_ack = ping or bool(reliable)
        self._sent[number] = (now, wants_ack)
        self._sent.pop(number - MAX_SEND_TIMES, None)
        if wants_ack:
            self._in_flight[number] = (now, reliable)
        self.owes_ack = False
        self.sent_messages += len(encoded)
        return encode_frame(number, self._ack, self._ack_bits, wants_ack, encoded)

    def receive(self, frame: Frame) -> Sent | None:
        """Takes in the frame's numbers. Returns the newest of our frames, if this is news of it."""
        number, ack, ack_bits, wants_ack, _ = frame
        ahead = number - self._ack
        if ahead > 0:
            self._ack_bits = (self._ack_bits << min(ahead, ACK_BITS) | 1) & _ACK_MASK
            self._ack = number
        elif ahead > -ACK_BITS:
            self._ack_bits |= 1 << -ahead
        self.owes_ack |= wants_ack

        if self._in_flight:
            for arrived in [n for n in self._in_flight if n <= ack and ack_bits >> (ack - n) & 1]:
                del self._in_flight[arrived]
        newest = self._sent.get(ack)
        if newest is not None:
            for older in range(next(iter(self._sent)), ack + 1):
                del self._sent[older]
        return newest

    def give_up_on(self, sent_before: float) -> None:
        """Counts unacknowledged frames as lost, and queues the current message on their subjects."""
        for number, (sent_at, subjects) in list(self._in_flight.items()):
            if sent_at > sent_before:
                break
            del self._in_flight[number]
            self._outbox.pending.update((s, None) for s in subjects if s in self._outbox.latest)
