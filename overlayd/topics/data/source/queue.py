"""Holds a topic's messages at its source to the allocated rate."""

import json
from collections import Counter, OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from overlayd.config.errors import quote
from overlayd.topics.data.fields import MISSING, field_at
from overlayd.topics.data.messages import Message, MessageError
from overlayd.transport.token_bucket import TokenBucket

# Seconds of the rate that may leave at once.
BURST = 0.05
MAX_HELD_BYTES = 8 << 20
MAX_HELD_MESSAGES = 50_000


@dataclass(eq=False)
class Submission:
    """One batch of one producer. The first `accepted` of its messages have been accepted."""

    texts: list[bytes]
    give_up_at: float
    on_decided: Callable[[], object]
    accepted: int = 0
    is_decided: bool = False
    # Why the rest were refused, if not for the rate.
    cause: str | None = None


class SourceQueue:
    """A message that waits in `submit` is accepted as it leaves; one in `keep_latest` is accepted at once."""

    def __init__(self, now: float) -> None:
        self.rate = 0.0
        # While the links are behind, nothing leaves.
        self.is_blocked = False
        # For measuring demand: the messages that have come, and whether any had to wait for the rate.
        self.offered = 0
        self.was_short = False
        # accepted, refused and superseded
        self.counts: Counter[str] = Counter()
        self._burst = BURST
        self._is_fresh = True
        self._bucket = TokenBucket(now, 1.0)
        self._ready: list[bytes] = []
        self._waiting: deque[Submission] = deque()
        self._latest: OrderedDict[str, bytes] = OrderedDict()
        self._held_bytes = 0
        self._waiting_messages = 0

    @property
    def held(self) -> int:
        return self._waiting_messages + len(self._latest)

    @property
    def deadline(self) -> float:
        """When `take` has something to do."""
        if not self.held:
            return inf
        due_at = self._bucket.filled_at + self._bucket.wait(self.rate) if self.rate else inf
        return min(due_at, min((waiting.give_up_at for waiting in self._waiting), default=inf))

    def set_rate(self, rate: float, now: float) -> None:
        self._fill_bucket(now)
        self.rate = rate

    def set_burst(self, seconds: float) -> None:
        """A topic that has just got a rate has its first long burst at once."""
        if seconds > BURST and self._is_fresh:
            self._bucket.tokens, self._is_fresh = max(self._bucket.tokens, seconds * self.rate), False
        self._is_fresh |= not self.rate
        self._burst = seconds

    def submit(self, submission: Submission) -> None:
        size, count = sum(map(len, submission.texts)), len(submission.texts)
        is_full = self._held_bytes + size > MAX_HELD_BYTES or self.held + count > MAX_HELD_MESSAGES
        self._held_bytes += size
        self._waiting_messages += count
        if is_full or not count:
            self._decide(submission, "too many messages are waiting already")
        else:
            self._waiting.append(submission)

    def keep_latest(self, messages: list[Message], key: str | None, now: float) -> int:
        """How many were accepted, from the first on. With no `key`, each message replaces any other."""
        keys = [_key_of(message, key, number) for number, message in enumerate(messages, 1)]
        self._fill_bucket(now)
        accepted = 0
        for name, (text, _) in zip(keys, messages, strict=True):
            if not self.held and self._spend(1):
                self._ready.append(text)
            elif not self._keep(name, text):
                break
            accepted += 1
        self.offered += accepted
        self.counts.update(accepted=accepted, refused=len(messages) - accepted)
        return accepted

    def take(self, now: float) -> list[bytes]:
        """The messages whose turn has come."""
        self._fill_bucket(now)
        texts, self._ready = self._ready, []
        for _ in range(self._spend(len(self._latest))):
            name, text = self._latest.popitem(last=False)
            self._held_bytes -= len(name) + len(text)
            texts.append(text)
        while self._waiting:
            first = self._waiting[0]
            count = self._spend(len(first.texts) - first.accepted)
            leaving = first.texts[first.accepted : first.accepted + count]
            texts += leaving
            first.accepted += count
            self.counts["accepted"] += count
            self.offered += count
            self._waiting_messages -= count
            self._held_bytes -= sum(map(len, leaving))
            if first.accepted < len(first.texts):
                break
            self._decide(self._waiting.popleft())
        for late in [waiting for waiting in self._waiting if waiting.give_up_at <= now]:
            self.withdraw(late)
        return texts

    def withdraw(self, submission: Submission) -> None:
        """Refuses what is left of it."""
        if not submission.is_decided:
            self._waiting.remove(submission)
            self._decide(submission)

    def close(self, cause: str) -> list[bytes]:
        """Refuses what waits. Returns what has been accepted, whatever the rate."""
        while self._waiting:
            self._decide(self._waiting.popleft(), cause)
        texts = [*self._ready, *self._latest.values()]
        self._ready, self._held_bytes = [], 0
        self._latest.clear()
        return texts

    def _keep(self, name: str, text: bytes) -> bool:
        old = self._latest.get(name)
        growth = len(name) + len(text) if old is None else len(text) - len(old)
        if self._held_bytes + growth > MAX_HELD_BYTES or (old is None and self.held >= MAX_HELD_MESSAGES):
            return False
        # A key keeps its place in the line, so a busy one cannot starve itself or the others.
        self._latest[name] = text
        self._held_bytes += growth
        self.counts["superseded"] += old is not None
        return True

    def _decide(self, submission: Submission, cause: str | None = None) -> None:
        left = submission.texts[submission.accepted :]
        self._held_bytes -= sum(map(len, left))
        self._waiting_messages -= len(left)
        self.counts["refused"] += len(left)
        submission.is_decided, submission.cause = True, cause
        submission.on_decided()

    def _fill_bucket(self, now: float) -> None:
        # One more than the burst, or every late timer would cost a slow topic some of its rate.
        self._bucket.fill(now, self.rate, 1 + self._burst * self.rate)

    def _spend(self, wanted: int) -> int:
        count = min(wanted, int(self._bucket.tokens)) if self.rate and not self.is_blocked else 0
        self._bucket.tokens -= count
        self.was_short |= count < wanted and not self.is_blocked
        return count


def _key_of(message: Message, key: str | None, number: int) -> str:
    if key is None:
        return ""
    value = message.fields[key] if key in message.fields else field_at(message.fields, key.split("."))
    if value is MISSING:
        raise MessageError(f"message {number} lacks the field {quote(key)}, which is this topic's key")
    return json.dumps(value, sort_keys=True)
