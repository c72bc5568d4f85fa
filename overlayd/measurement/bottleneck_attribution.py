"""A flow owner's part in measuring: it charges the flow's congestion to one of its links."""

from collections.abc import Mapping
from math import inf

from overlayd.measurement.path_monitor import INTERVAL, LONG_QUEUE, least_queue
from overlayd.session.exchange import Exchange
from overlayd.wire.messages import Verdict, Witness
from overlayd.wire.messages.transport import Passage
from overlayd.wire.share import PATH_PREFIX

# A link explains a flow's trouble if all its other flows have at least this part of it.
SHARED_DELAY, SHARED_LOSS = 0.5, 0.3
# A queue that shrinks faster than this from one reading to the next is being dealt with.
SHRINKING = 0.9
VERDICT_LIFE = 0.5


class BottleneckAttribution:
    def __init__(self, exchange: Exchange, flow: str) -> None:
        self.links: Mapping[str, str] = {}
        self._latest: Passage | None = None
        self._exchange = exchange
        self._flow = flow
        self._verdicts: dict[str, tuple[Verdict, float]] = {}
        self._troubled_since = inf

    def adopt(self, links: Mapping[str, str]) -> None:
        """`links` gives each link's delegate."""
        self.links = links
        self._verdicts = {link: verdict for link, verdict in self._verdicts.items() if link in links}

    def note_verdict(self, verdict: Verdict) -> None:
        self._verdicts[verdict.link] = (verdict, self._exchange.now)

    def note_reading(self, reading: Passage) -> None:
        exchange, before, self._latest = self._exchange, self._latest or reading, reading
        is_queued = reading.delay > least_queue(reading.speed)
        self._troubled_since = min(self._troubled_since, exchange.now) if is_queued or reading.loss else inf
        # By then the other flows have seen the same, and the delegates have said so.
        wait = INTERVAL / 2 + max(map(exchange.round_trip, self.links.values()), default=0.0)
        bottleneck = None
        if (
            exchange.now >= self._troubled_since + wait
            and reading.delay >= SHRINKING * before.delay * is_queued
        ):
            delay = min(before.delay, reading.delay) if is_queued else 0.0
            bottleneck = self._shared_bottleneck(delay, reading.loss)
            # A queue that has come all at once is not from a step upward, and others may yet report it.
            if bottleneck is None and (
                delay < LONG_QUEUE or exchange.now >= self._troubled_since + wait + INTERVAL
            ):
                bottleneck = next((link for link in self.links if link.startswith(PATH_PREFIX)), None)
        for link, delegate in self.links.items():
            exchange.post(delegate, Witness(link, self._flow, reading, link == bottleneck))

    def _shared_bottleneck(self, delay: float, loss: float) -> str | None:
        """The most widely shared link that explains it."""
        suspects = [
            verdict
            for verdict, heard_at in self._verdicts.values()
            if self._exchange.now < heard_at + VERDICT_LIFE
            and (verdict.delay >= SHARED_DELAY * delay if delay else verdict.loss >= SHARED_LOSS * loss)
        ]
        return max(suspects, key=lambda verdict: verdict.witnesses).link if suspects else None
