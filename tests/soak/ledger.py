"""Numbered items of one kind of traffic, and what each receiver has got of them."""

from collections import defaultdict


class Garbled(AssertionError):
    pass


class Ledger:
    def __init__(self, kind, source, hosts, size):
        self.kind, self.source = kind, source
        self.sent = 0
        self._receivers = [host for host in hosts if host != source]
        self._size = size
        self._got = defaultdict(list)
        # Since the receiver last started.
        self._latest = {}

    @property
    def arrivals(self):
        return sum(map(len, self._got.values()))

    def issue(self):
        self.sent += 1
        return self._item(self.sent - 1)

    def note(self, host, items):
        for item in items:
            number = int.from_bytes(item[:4])
            if number >= self.sent or item != self._item(number):
                raise Garbled(f"{host} got an item of the {self.kind} that was never sent")
            if number <= self._latest.get(host, -1):
                raise Garbled(f"{host} got item {number} of the {self.kind} after {self._latest[host]}")
            self._latest[host] = number
            self._got[host].append(number)

    def note_restart(self, host):
        self._latest.pop(host, None)

    def shortcoming(self, numbers):
        for host in self._receivers:
            if lacking := len(set(numbers).difference(self._got[host])):
                return f"{host} lacks {lacking} of {len(numbers)} items of the {self.kind}"
        return None

    def _item(self, number):
        return number.to_bytes(4) * (self._size // 4)
