"""A flow owner's part in measuring: it charges the flow's congestion to one of its links."""

from collections.abc import Mapping
from math import inf

from overlayd.measurement.path_monitor import INTERVAL
from overlayd.measurement.queueing import least_queue
from overlayd.session.exchange import Exchange
from overlayd.wire.messages import Verdict, Witness
from overlayd.wire.messages.transport import Passage
from overlayd.wire.share import PATH_PREFIX

# A link explains a flow's trouble if all its other flows have at least this part of it.
SHARED_DELAY, SHARED_LOSS = 0.5, 0.3
VERDICT_LIFE = 0.5
# Loss that a shared link has not ended in this time is put down to the flow's own path.
SHARED_LOSS_LIFE = 1.0


class BottleneckAttribution:
    def __init__(self, exchange: Exchange, flow: str) -> None:
        self.links: Mapping[str, str] = {}
        self._exchange = exchange
        self._flow = flow
        self._verdicts: dict[str, tuple[Verdict, float]] = {}
        # Since when the flow has had trouble that no shared link explains.
        self._unexplained_since = self._lossy_since = inf

    def adopt(self, links: Mapping[str, str]) -> None:
        """`links` gives each link's delegate."""
        self.links = links
        self._verdicts = {link: verdict for link, verdict in self._verdicts.items() if link in links}

    def note_verdict(self, verdict: Verdict) -> None:
        self._verdicts[verdict.link] = (verdict, self._exchange.now)

    def note_reading(self, reading: Passage, round_trip: float) -> None:
        """`round_trip` is the flow's own, without queues."""
        now, bottleneck = self._exchange.now, None
        delay = reading.delay if reading.delay > least_queue(reading.speed) else 0.0
        self._lossy_since = min(self._lossy_since, now) if reading.loss else inf
        if delay or (reading.loss and now < self._lossy_since + SHARED_LOSS_LIFE + 2 * round_trip):
            bottleneck = self._shared_bottleneck(delay, reading.loss)
        if bottleneck is None and (delay or reading.loss):
            self._unexplained_since = min(self._unexplained_since, now)
            if now >= self._unexplained_since + self._wait(round_trip, bool(reading.loss)):
                bottleneck = next((link for link in self.links if link.startswith(PATH_PREFIX)), None)
        else:
            self._unexplained_since = inf
        for link, delegate in self.links.items():
            self._exchange.post(delegate, Witness(link, self._flow, reading, link == bottleneck, round_trip))

    def _wait(self, round_trip: float, is_sure: bool) -> float:
        """By then the other flows have seen the same, and the delegates have said so."""
        if len(self.links) == 1:
            return 0.0 if is_sure else INTERVAL / 2
        lags = [verdict.round_trip - round_trip for verdict, _ in self._verdicts.values()]
        return 1.5 * INTERVAL + max([*lags, *map(self._exchange.round_trip, self.links.values())])

    def _shared_bottleneck(self, delay: float, loss: float) -> str | None:
        """The most widely shared link that explains it."""
        suspects = [
            verdict
            for verdict, heard_at in self._verdicts.values()
            if self._exchange.now < heard_at + VERDICT_LIFE
            and (verdict.delay >= SHARED_DELAY * delay if delay else verdict.loss >= SHARED_LOSS * loss)
        ]
        return max(suspects, key=lambda verdict: verdict.witnesses).link if suspects else None
