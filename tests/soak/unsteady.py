"""A host whose clock runs fast or slow, and which can be frozen."""


class Unsteady:
    """Stands in for a `Host` on the simulated network. Datagrams wait for it while it is frozen."""

    def __init__(self, host, pace, now, on_acted):
        self.host = host
        self.is_frozen = False
        self.name, self.tracer, self.relay, self.topics = host.name, host.tracer, host.relay, host.topics
        self._pace, self._began_at, self._on_acted = pace, now, on_acted
        self._unread = []

    def __getattr__(self, name):
        return getattr(self.host, name)

    @property
    def deadline(self):
        if self.is_frozen:
            return float("inf")
        return self._began_at + (self.host.deadline - self._began_at) / self._pace

    def advance(self, now):
        if not self.is_frozen:
            self.host.advance(self._began_at + (now - self._began_at) * self._pace)

    def receive_all(self, datagrams, source):
        if self.is_frozen:
            self._unread.append((datagrams, source))
        else:
            self.host.receive_all(datagrams, source)

    def read_backlog(self):
        unread, self._unread = self._unread, []
        for datagrams, source in unread:
            self.host.receive_all(datagrams, source)

    def transmit(self):
        if self.is_frozen:
            return []
        datagrams = self.host.transmit()
        self._on_acted(self.host)
        return datagrams
