"""A host whose clock runs fast or slow, and which can be frozen."""

MOST_OVERDUE_TURNS = 100


class Unsteady:
    """Stands in for a `Host` on the simulated network. Datagrams wait for it while it is frozen."""

    def __init__(self, host, pace, now, on_acted):
        self.host = host
        self.is_frozen = False
        self.name, self.tracer, self.parts = host.name, host.tracer, host.parts
        self._pace, self._began_at, self._on_acted = pace, now, on_acted
        self._clock = now
        self._unread = []
        self._overdue_turns = 0

    def __getattr__(self, name):
        return getattr(self.host, name)

    @property
    def deadline(self):
        if self.is_frozen:
            return float("inf")
        return self._began_at + (self.host.deadline - self._began_at) / self._pace

    def advance(self, now):
        self._clock = self._began_at + (now - self._began_at) * self._pace
        if not self.is_frozen:
            self.host.advance(self._clock)

    def receive_all(self, datagrams, source):
        if self.is_frozen:
            self._unread.append((datagrams, source, self._clock))
        else:
            self.host.receive_all(datagrams, source)

    def read_backlog(self):
        unread, self._unread = self._unread, []
        for datagrams, source, arrived_at in unread:
            self.host.receive_all(datagrams, source, arrived_at)

    def after_send(self):
        if not self.is_frozen:
            self.host.after_send()

    def transmit(self):
        if self.is_frozen:
            return []
        datagrams = self.host.transmit()
        is_overdue = self.host.deadline <= self.host.exchange.now
        self._overdue_turns = self._overdue_turns + 1 if is_overdue else 0
        assert self._overdue_turns < MOST_OVERDUE_TURNS, f"{self.name} spins on a timer that stays due"
        self._on_acted(self.host)
        return datagrams
