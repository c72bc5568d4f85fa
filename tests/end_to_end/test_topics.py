"""Real producers and consumers, on two daemons. Each test has a topic of its own."""

import asyncio
import json
import resource
import socket
import subprocess
from contextlib import AsyncExitStack, ExitStack, closing

import aiohttp
import pytest

from overlayd.client import ApiError, Client, PublishError
from overlayd.runtime.descriptors import allow_many_connections
from overlayd.topics.data.consumers.feeds import MOST_CLOSED_IN_TURN
from tests.processes import OVERLAYD, PATIENCE, shared_daemons, wait_until

__all__ = ["shared_daemons"]

TOKEN = "the-token-of-the-gold-class"
PROXIED = {"X-Forwarded-For": "192.0.2.1"}
FROM_A_PAGE = {"Origin": "https://page.example"}
TRADES = "tr/ädes 1"
FREE = {"classes": {"all": {"cost": 0}}}
GUARDED = {
    "gold": {"cost": 0, "token_file": "gold.token"},
    "public": {"cost": 0, "public": True, "hide": "buyer"},
    "staff": {"cost": 0},
}
TOPICS = {
    TRADES: {"classes": GUARDED},
    "guarded": {"classes": GUARDED},
    "orders": {"classes": {"desk": {"cost": 0, "delivery": "acknowledged"}}},
    # The budget of `b` takes two consumers.
    "scarce": {
        "min_rate": 10,
        "max_rate": 10,
        "classes": {"gold": {"utility": {"weight": 20}}, "low": {}},
    },
    "prices": FREE | {"overflow": "latest", "key": "symbol"},
    "slow": FREE | {"max_rate": 0.001},
    "sizes": FREE | {"message_size": 20_000},
    "bulk": FREE | {"message_size": 60_000},
    "idle": FREE,
}


@pytest.fixture(scope="module")
def hosts(shared_daemons):
    (shared_daemons.folder / "gold.token").write_text(TOKEN)
    a, b = shared_daemons.pair({"topics": TOPICS}, {"cpu": 25})
    wait_until(lambda: b.get("/v1/topics/idle")[0] == 200, "the topics to be known")
    return a, b


async def eventually(condition):
    await asyncio.to_thread(wait_until, condition)


async def take(consumer, count):
    async with asyncio.timeout(PATIENCE):
        return [await anext(consumer) for _ in range(count)]


def numbered(first, end, **fields):
    return [{"n": number} | fields for number in range(first, end)]


def command(*arguments, at):
    return [*OVERLAYD, *arguments, "--http", at.url]


def never_reading(host, topic):
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    sock.connect(("127.0.0.1", int(host.url.rpartition(":")[2])))
    sock.sendall(f"GET /v1/topics/{topic}/consume HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return sock


def test_from_the_command_line_through_a_filter_to_another_host(hosts, shared_daemons):
    a, b = hosts
    token = "--token-file", str(shared_daemons.folder / "gold.token")
    consume = command("consume", TRADES, "gold", "--filter", "price > 80", "--count", "2", *token, at=b)
    lines = ['{"price": 81.10, "buyer": "Zoë"}', '{"price": 80}', '{"price":1e2}', "{oops}"]
    with subprocess.Popen(consume, stdout=subprocess.PIPE) as consumer:
        try:
            produced = subprocess.run(
                command("produce", TRADES, at=a),
                input="\r\n".join(lines).encode(),
                capture_output=True,
                timeout=2 * PATIENCE,
            )
            printed, _ = consumer.communicate(timeout=PATIENCE)
        finally:
            consumer.kill()
    assert (consumer.returncode, printed.decode().splitlines()) == (0, [lines[0], lines[2]])
    assert produced.returncode == 2
    assert b"standard input:4: not valid JSON" in produced.stderr
    assert b"3 messages were accepted" in produced.stderr
    assert b.metric("overlayd_broker_delivered_messages_total")[f"gold,{TRADES}"] == 2


@pytest.mark.parametrize(
    ("route", "body", "headers", "status", "cause"),
    [
        ("idel/publish", {}, {}, 404, "did you mean 'idle'"),
        ("idle/publish", b"{", {}, 400, "not valid JSON"),
        ("idle/publish", {"a": "x" * 64_000}, {}, 413, "the limit is 64,000"),
        ("idle/publish?wait=0", {}, {}, 429, "no consumer is admitted"),
        ("idle/publish", {}, PROXIED, 403, "needs a token"),
        ("idle/publish", None, FROM_A_PAGE, 403, "web page"),
        ("prices/publish", {}, {}, 400, "lacks the field 'symbol'"),
        ("guarded/consume", None, {}, 400, "'gold', 'public', 'staff'"),
        ("guarded/consume?class=glod", None, {}, 404, "did you mean 'gold'"),
        ("guarded/consume?class=gold", None, {}, 401, "needs its token"),
        ("guarded/consume?class=gold", None, {"Authorization": "Bearer no"}, 401, "not that of class"),
        ("guarded/consume?class=staff", None, PROXIED, 403, "is not public"),
        ("guarded/consume?class=staff", None, FROM_A_PAGE, 403, "is not public"),
        ("idle/consume?filter=price%3E", None, {}, 400, "filter: expected a number"),
        ("idle/consume?filter=", None, {}, 400, "filter: expected the name"),
        ("idle/consume?filtre=a", None, {}, 400, "did you mean 'filter'"),
        ("idle/consume?consumer=me", None, {}, 400, "no acknowledged delivery"),
    ],
)
def test_mistakes_are_named(hosts, route, body, headers, status, cause):
    answer, reply = hosts[0].call("GET" if body is None else "POST", f"/v1/topics/{route}", body, headers)
    assert (answer, cause in reply["error"]) == (status, True), reply


async def test_the_client_is_told_why(hosts):
    async with Client(hosts[1].url) as client:
        with pytest.raises(PublishError, match="source of topic 'idle' is host 'a'"):
            await client.publish("idle", {})
        with pytest.raises(ApiError, match="not that of class 'gold'"):
            async with client.consume("guarded", "gold", token="wrong"):
                pass
    async with Client(hosts[0].url) as client, client.consume("slow") as consumer:
        await consumer.admitted()
        await eventually(lambda: hosts[0].call("GET", "/v1/topics/slow")[1]["rate"])
        with pytest.raises(PublishError, match="at its allocated rate") as raised:
            await client.publish("slow", *numbered(0, 3), wait=0)
    assert (raised.value.status, raised.value.accepted) == (429, 1)


async def test_websockets_and_plain_streams_from_beyond_loopback(hosts):
    a, b = hosts
    consume = f"{b.url}/v1/topics/guarded/consume"
    gold_headers = PROXIED | {"Authorization": f"Bearer {TOKEN}"}
    async with (
        aiohttp.ClientSession(version=aiohttp.HttpVersion10) as old,
        aiohttp.ClientSession() as session,
        session.get(f"{consume}?class=gold", headers=gold_headers) as gold,
        old.get(f"{consume}?class=staff") as staff,
        session.ws_connect(f"{consume}?class=public", headers=PROXIED | FROM_A_PAGE) as public,
        session.ws_connect(f"{a.url}/v1/topics/guarded/publish?wait=30s") as producer,
    ):
        readers = gold.content.readline, staff.content.readline, public.receive_str
        for read in readers:
            while json.loads(await read())["status"] != "admitted":
                pass
        await producer.send_str("nonsense")
        await producer.send_json([{"buyer": "Ann", "price": 1}])
        assert (await producer.receive_json())["status"] == 400
        assert await producer.receive_json() == {"accepted": 1, "status": 200}
        received = [json.loads(await read())["data"] for read in readers]
        await public.send_str("hello")
        assert (await public.receive_json())["type"] == "end"
    assert received == [{"buyer": "Ann", "price": 1}] * 2 + [{"price": 1}]


async def test_messages_of_every_frame_size_arrive_whole(hosts):
    sizes = [*range(55, 80), 2000, 63_990]
    async with Client(hosts[0].url) as a, Client(hosts[1].url) as b, b.consume("sizes") as consumer:
        await a.publish("sizes", *({"a": "x" * size} for size in sizes))
        assert [len(message.data["a"]) for message in await take(consumer, len(sizes))] == sizes


async def test_the_only_consumer_of_a_host_resumes_after_its_acknowledgement(hosts):
    async with Client(hosts[0].url) as a, Client(hosts[1].url) as b:
        async with b.consume("orders", name="desk-7") as consumer:
            await a.publish("orders", *numbered(0, 3))
            await consumer.ack((await take(consumer, 3))[1])
        await eventually(lambda: hosts[1].call("GET", "/v1/topics/orders")[1]["classes"]["desk"]["away"])
        await a.publish("orders", *numbered(3, 5))
        async with b.consume("orders", name="desk-7") as consumer:
            assert [(m.data["n"], m.missed) for m in await take(consumer, 3)] == [(2, 0), (3, 0), (4, 0)]


async def test_the_low_class_waits_and_starts_when_there_is_room(hosts):
    async with Client(hosts[0].url) as a, Client(hosts[1].url) as b, b.consume("scarce", "low") as low:
        await low.admitted()
        async with AsyncExitStack() as stack:
            gold = [await stack.enter_async_context(b.consume("scarce", "gold")) for _ in range(2)]
            await eventually(lambda: low.reason and not any(consumer.reason for consumer in gold))
            await a.publish("scarce", {"n": 0})
            assert [(await take(consumer, 1))[0].data for consumer in gold] == [{"n": 0}] * 2
        await low.admitted()
        await a.publish("scarce", {"n": 1})
        assert [(m.data, m.missed) for m in await take(low, 1)] == [({"n": 1}, 1)]


async def test_the_latest_of_each_key_waits_for_a_rate(hosts):
    async with Client(hosts[0].url) as a, Client(hosts[1].url) as b:
        await a.publish("prices", *numbered(0, 50, symbol="IBM"), *numbered(0, 9, symbol="HP"), wait=0)
        async with b.consume("prices") as consumer:
            assert [message.data["n"] for message in await take(consumer, 2)] == [49, 8]


async def test_a_consumer_that_never_reads_holds_nobody_up(hosts):
    a = hosts[0]
    with closing(never_reading(a, "bulk")):
        async with Client(a.url) as client, client.consume("bulk") as consumer:
            await eventually(lambda: a.metric("overlayd_broker_consumers")["all,admitted,bulk"] == 2)
            # More than the kernel's buffers take.
            for first in range(0, 200, 20):
                await client.publish("bulk", *numbered(first, first + 20, filler="x" * 60_000))
                assert [m.data["n"] for m in await take(consumer, 20)] == list(range(first, first + 20))
        assert a.metric("overlayd_broker_delivered_messages_total")["all,bulk"] < 400


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_crowd_is_capped_by_the_descriptors_and_told_of_the_stop(daemons):
    allow_many_connections()
    limit, config = MOST_CLOSED_IN_TURN + 1, {"name": "a", "topics": {"t": {}}}
    host = daemons.start(config)
    # Before the daemon has got far enough to read it.
    resource.prlimit(host.process.pid, resource.RLIMIT_NOFILE, (2 * limit, 2 * limit))
    host.wait_for()
    with ExitStack() as stack:
        crowd = [stack.enter_context(never_reading(host, "t")) for _ in range(limit)]
        wait_until(lambda: host.metric("overlayd_broker_consumers")["default,admitted,t"] == limit)
        refusal = {"error": f"this host has its limit of {limit} consumers"}
        assert host.call("GET", "/v1/topics/t/consume") == (503, refusal)
        assert host.stop() == 0
        assert all(b"the daemon is stopping" in sock.recv(4096, socket.MSG_WAITALL) for sock in crowd)


async def test_a_reload_replaces_a_token_and_a_restart_is_outlasted(daemons):
    (token_file := daemons.folder / "gold.token").write_text(TOKEN)
    topics = {"t": {"classes": {"gold": {"token_file": "gold.token"}, "desk": {"delivery": "acknowledged"}}}}
    host = daemons.start({"name": "a", "topics": topics}).wait_for()
    async with (
        Client(host.url) as client,
        client.consume("t", "gold", token=TOKEN) as gold,
        client.consume("t", "desk") as desk,
    ):
        await desk.admitted()
        await client.publish("t", {"n": 0})
        token_file.write_text(TOKEN[::-1])
        assert host.reload(topics=topics | {"new": {}})
        with pytest.raises(ApiError, match="not that of class"):
            await take(gold, 2)
        await client.publish("t", {"n": 1})
        assert [(m.data["n"], m.missed) for m in await take(desk, 2)] == [(0, 0), (1, 0)]

        with closing(never_reading(host, "new")):
            await client.publish("new", *numbered(0, 120, filler="x" * 60_000))
            assert host.stop() == 0
        await eventually(lambda: desk.reason)
        daemons.start(host.config).wait_for()
        await desk.admitted()
        await client.publish("t", {"n": 2})
        assert [(m.data["n"], m.missed) for m in await take(desk, 1)] == [(2, None)]
    assert TOKEN not in host.log
