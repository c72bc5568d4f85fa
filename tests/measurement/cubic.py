"""A TCP transfer with CUBIC (RFC 9438) and selective acknowledgements, on a simulated wire."""

from functools import partial
from random import Random

PACKET_BYTES = 1500
BETA, C = 0.7, 0.4


class Transfer:
    def __init__(self, network, wire, way_back):
        """`way_back` is the seconds that an acknowledgement takes."""
        self.is_running = True
        self._network, self._wire, self._way_back = network, wire, way_back
        self._random = Random(network.now)
        self._window, self._in_flight = 10.0, 0
        self._peak = self._reno = self._cut_at = None
        self._send()

    def _send(self):
        network = self._network
        while self.is_running and self._in_flight < self._window:
            self._in_flight += 1
            now = network.now
            due = self._wire.cross(PACKET_BYTES, now, self._random)
            # Without a little noise, windows lock into phase with the queue, and one flow takes every drop.
            news_at = (due or max(self._wire.last_due, now)) + self._way_back + self._random.random() / 1000
            network.call_at(news_at, self._grow if due else partial(self._cut, now))

    def _grow(self):
        self._in_flight -= 1
        if self._peak is None:
            self._window += 1
        else:
            time = self._network.now - self._cut_at - (self._peak * (1 - BETA) / C) ** (1 / 3)
            self._reno += 3 * (1 - BETA) / (1 + BETA) / self._window
            target = max(C * time**3 + self._peak, self._reno)
            self._window += min(max(target - self._window, 0) / self._window, 0.5)
        self._send()

    def _cut(self, sent_at):
        self._in_flight -= 1
        if self._cut_at is None or sent_at > self._cut_at:
            is_losing_ground = self._peak is not None and self._window < self._peak
            self._peak = self._window * ((1 + BETA) / 2 if is_losing_ground else 1)
            self._window = self._reno = max(BETA * self._window, 2)
            self._cut_at = self._network.now
        self._send()
