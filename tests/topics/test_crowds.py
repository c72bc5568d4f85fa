"""Writing to a crowd takes a while whatever is written, so each write should hold many messages."""

from tests.consumers import connect, publish
from tests.soak.unsteady import Unsteady
from tests.topics.test_delivery import Stage, told

CROWD = 1000
WRITING_TIME = 0.06


class Crowded(Stage):
    """The consumers are at the source, and `reader` is one of them."""

    def __init__(self):
        super().__init__({"max_rate": 1e6})
        self.do("source", lambda host: [connect(host, "t") for _ in range(CROWD - 1)])
        self.reader = self.admit("source", "default")
        self.overlay.run(1)
        self.reader.news()
        hosts = self.network.hosts
        self._host = hosts["source"] = Unsteady(hosts["source"], 1, self.network.now, lambda _: None)
        write = self.reader.write

        def write_slowly(data):
            write(data)
            self._host.is_frozen = True

        self.reader.write = write_slowly

    def await_writes(self):
        """Returns as the host ends its next writes."""
        self.overlay.run_until(lambda: self._host.is_frozen)
        self.overlay.run(WRITING_TIME)
        self._host.is_frozen = False
        self.do("source", lambda _: None)


def test_messages_gather_after_writes_however_long_those_took():
    stage = Crowded()
    stage.do("source", publish, "t", [0])
    stage.await_writes()
    assert told(stage.reader) == [0]
    for number in (1, 2, 3):
        stage.do("source", publish, "t", [number])
        stage.overlay.run(0.001)
    stage.await_writes()
    assert len(stage.reader.writes) == 1
    assert told(stage.reader) == [1, 2, 3]


def test_slow_writes_at_the_source_do_not_keep_its_window_small():
    stage = Crowded()
    stage.do("source", publish, "t", range(3000), wait=60)
    for _ in range(8):
        if len(b"".join(stage.reader.writes).splitlines()) < 3000:
            stage.await_writes()
    assert told(stage.reader) == list(range(3000))
