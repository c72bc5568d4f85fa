"""A topic between real daemons, over a link that the kernel shapes and nobody has declared."""

import json
import subprocess
import time

import pytest

from tests.netns.test_multicast import start
from tests.processes import OVERLAYD, PATIENCE, daemons

__all__ = ["daemons"]
pytestmark = pytest.mark.netns

CAPACITY, COUNT = 8e6, 4000
# With its envelope and all headers.
WIRE_BYTES = 1130


def test_a_flood_fills_the_link_and_arrives_whole(network, daemons):
    links, flows = {"l": {"capacity": CAPACITY}}, {"f": {"from": "a", "to": "b", "route": ["l"]}}
    built = network({"links": links, "flows": flows})
    near, far, listen = built.namespace("a"), built.namespace("b"), f"{built.address('a')}:7400"
    topic = {"max_rate": 100_000, "classes": {"sure": {"delivery": "acknowledged"}}}
    source = start(daemons, near, {"name": "a", "listen": listen, "topics": {"t": topic}})
    host = start(daemons, far, {"name": "b", "listen": f"{built.address('b')}:7400", "join": listen})
    messages = [{"n": number, "p": "x" * 1000} for number in range(COUNT)]
    consume = [*OVERLAYD, "consume", "t", "--count", str(COUNT), "--http", host.url]
    with far.entered(), (printed := daemons.folder / "printed").open("w") as output:
        host.wait_for("/v1/topics/t")
        consumer = subprocess.Popen(consume, stdout=output, stderr=subprocess.PIPE, text=True)
    with consumer, near.entered():
        try:
            assert "admitted\n" in consumer.stderr
            before, began_at = built.read(), time.monotonic()
            for first in range(0, COUNT, 500):
                body = "\n".join(map(json.dumps, messages[first : first + 500])).encode()
                assert source.call("POST", "/v1/topics/t/publish?wait=20", body)[1]["accepted"] == 500
            link = source.state()["links"]["path:a>b"]
            consumer.wait(PATIENCE)
            took, dropped = time.monotonic() - began_at, built.read().dropped_share_since(before, "l")
        finally:
            consumer.kill()
    assert list(map(json.loads, printed.read_text().splitlines())) == messages
    # A machine that stalls slows its shaped links too, so the ranges are wide.
    assert link["measured"] and 0.3 * CAPACITY < link["capacity"] < 1.3 * CAPACITY
    assert took < 1.5 * 8 * WIRE_BYTES * COUNT / CAPACITY and dropped < 0.05
