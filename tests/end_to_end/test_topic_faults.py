"""Real daemons keep a topic whole through pauses, restarts, floods and slow readers."""

import asyncio
import signal
import subprocess

import pytest

from overlayd.client import Client
from overlayd.client import consuming as client_side
from overlayd.config.errors import InputError
from overlayd.topics.io.state_file import take_topics, topic_file
from tests.end_to_end.test_topics import command, eventually, numbered, take
from tests.processes import PATIENCE, wait_until

TOPICS = {"t": {"max_rate": 100_000, "classes": {"sure": {"delivery": "acknowledged"}, "plain": {}}}}


@pytest.fixture
def pair(daemons):
    a, b = daemons.pair({"topics": TOPICS, "state_dir": "state"}, {})
    wait_until(lambda: b.get("/v1/topics/t")[0] == 200, "the topic to be known")
    return a, b


def brief(messages):
    return [(message.data["n"], message.missed) for message in messages]


def whole(first, end):
    return [(number, 0) for number in range(first, end)]


async def test_nothing_is_lost_while_the_consumers_host_is_paused_or_restarted(pair, daemons):
    a, b = pair
    async with Client(a.url) as source, Client(b.url) as client, source.consume("t", "plain") as local:
        await local.admitted()
        async with client.consume("t", "sure", name="desk") as consumer:
            await consumer.admitted()
            b.process.send_signal(signal.SIGSTOP)
            try:
                await eventually(lambda: a.call("GET", "/v1/state")[1]["topics"]["t"]["branches"] == ["a"])
                await source.publish("t", *numbered(0, 200))
            finally:
                b.process.send_signal(signal.SIGCONT)
            messages = await take(consumer, 200)
            assert brief(messages) == whole(0, 200)
            await consumer.ack(messages[149])
        await eventually(lambda: b.call("GET", "/v1/topics/t")[1]["classes"]["sure"]["away"])
        assert b.stop() == 0
        await source.publish("t", *numbered(200, 300))
        b = daemons.start(b.config).wait_for()
        await eventually(lambda: b.get("/v1/topics/t")[0] == 200)
        async with client.consume("t", "sure", name="desk") as consumer:
            assert brief(await take(consumer, 150)) == whole(150, 300)


async def test_a_source_with_a_state_folder_goes_on_where_it_stopped(pair, daemons):
    a, b = pair
    async with Client(a.url) as source, Client(b.url) as client, client.consume("t", "plain") as remote:
        async with source.consume("t", "sure", name="desk") as consumer:
            await asyncio.gather(consumer.admitted(), remote.admitted())
            await source.publish("t", *numbered(0, 10))
            await consumer.ack((await take(consumer, 10))[4])
        await eventually(lambda: a.call("GET", "/v1/topics/t")[1]["classes"]["sure"]["away"])
        assert a.stop() == 0
        daemons.start(a.config).wait_for()
        async with source.consume("t", "sure", name="desk") as consumer:
            assert brief(await take(consumer, 5)) == whole(5, 10)
            await eventually(lambda: len(a.call("GET", "/v1/state")[1]["topics"]["t"]["branches"]) == 2)
            await source.publish("t", {"n": 10})
            assert brief(await take(remote, 11)) == whole(0, 11)
    assert not list((daemons.folder / "state").glob("topics-*"))


@pytest.mark.long
async def test_a_flood_is_held_to_what_an_acknowledged_consumer_reads(pair):
    count, (a, b) = 150_000, pair
    async with Client(a.url) as source, Client(b.url) as client, client.consume("t", "sure") as consumer:
        await consumer.admitted()
        producing = asyncio.create_task(source.publish("t", *numbered(0, count, filler="x" * 200)))
        await eventually(lambda: a.metric("overlayd_broker_refused_messages_total")["t"])
        for first in range(0, count, 5000):
            assert brief(await take(consumer, 5000)) == whole(first, first + 5000)
        await producing


async def test_a_filter_that_seldom_matches_does_not_hold_the_producer_back(pair):
    a, _ = pair
    async with Client(a.url) as client, client.consume("t", "sure", filter="n < 2 or n > 398") as consumer:
        await consumer.admitted()
        await client.publish("t", *numbered(0, 2))
        await client.publish("t", *numbered(2, 400, filler="x" * 60_000), wait=10)
        assert brief(await take(consumer, 3)) == [(0, 0), (1, 0), (399, 0)]


async def test_a_reader_with_a_backlog_is_not_taken_for_a_lost_connection(pair, monkeypatch):
    monkeypatch.setattr(client_side, "_HEARTBEAT", 0.2)
    a, _ = pair
    async with Client(a.url) as client, client.consume("t", "plain") as consumer:
        await consumer.admitted()
        await client.publish("t", *numbered(0, 4000, filler="x" * 200))
        first_socket = consumer._socket
        for first in range(0, 4000, 200):
            assert brief(await take(consumer, 200)) == whole(first, first + 200)
            await asyncio.sleep(0.05)
        assert consumer._socket is first_socket and not first_socket.closed


@pytest.mark.field
async def test_a_slow_reader_outlasts_the_pings_of_both_ends(pair):
    a, _ = pair
    async with Client(a.url) as client, client.consume("t", "plain") as consumer:
        await consumer.admitted()
        await client.publish("t", *numbered(0, 5000, filler="x" * 100))
        for first in range(0, 700, 10):
            assert brief(await take(consumer, 10)) == whole(first, first + 10)
            await asyncio.sleep(1)
        assert a.metric("overlayd_broker_consumers")["plain,admitted,t"] == 1
        await client.publish("t", {"n": 5000})
        assert brief(await take(consumer, 4301)) == whole(700, 5001)


def test_the_command_tells_of_a_gap_with_no_message_after_it(daemons):
    host = daemons.start({"name": "a", "topics": TOPICS}).wait_for()
    errors = daemons.folder / "errors"
    with errors.open("wb") as file:
        consumer = subprocess.Popen(command("consume", "t", "sure", at=host), stderr=file)
    try:
        wait_until(lambda: "admitted" in errors.read_text())
        assert host.stop() == 0
        daemons.start(host.config).wait_for()
        wait_until(lambda: "missed an unknown number of messages" in errors.read_text())
    finally:
        consumer.kill()
        consumer.wait(PATIENCE)


def test_saved_topics_of_version_1_open_and_others_are_explained(tmp_path):
    path = topic_file(tmp_path, "a")
    topic = b"\x83\xa6oldest\x92\x05\x07\xa7batches\x91\x92\x09\x91\xc4\x02{}\xa9bookmarks\x91"
    bookmark = b"\x94\xa1b\xc4\x0cabcdefghijkl\x92\x05\x07\xc3"
    path.write_bytes(b"\x82\xa7version\x01\xa6topics\x81\xa1t" + topic + bookmark)
    saved = take_topics(path)["t"]
    assert (saved.oldest, saved.batches) == ((5, 7), [(9, [b"{}"])])
    assert saved.bookmarks == [("b", b"abcdefghijkl", (5, 7), True)]
    for content, cause in (b"\x81\xa7version\x02", "needs a newer overlayd"), (b"\x82\xa7vers", "damaged"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            take_topics(path)
        assert path.read_bytes() == content
