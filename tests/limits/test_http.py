"""Past a limit a client is told so at once, and there is room again when another has gone."""

import asyncio
import socket
from contextlib import suppress

import pytest

from overlayd.daemon import http, http_connections
from overlayd.runtime import descriptors, requests
from overlayd.topics.part import Topics
from tests.limits.local import WEBSOCKET, eventually, local_daemon
from tests.processes import PATIENCE

CONSUME = "GET /v1/topics/t/consume"


async def rest_of(connection):
    """Waits for the daemon to close it."""
    async with asyncio.timeout(PATIENCE):
        with suppress(ConnectionError):
            return await connection[0].read()
    return b""


@pytest.mark.parametrize(
    ("constant", "request_line", "headers", "status", "cause"),
    [
        (
            "topics.io.producer_api.MAX_PRODUCERS",
            "GET /v1/topics/t/publish",
            WEBSOCKET,
            503,
            "limit of 2 producers",
        ),
        ("runtime.descriptors.MAX_CONSUMERS", CONSUME, (), 503, "limit of 2 consumers"),
        ("runtime.descriptors.MAX_HTTP_CONNECTIONS", CONSUME, (), 503, "limit of 2 connections"),
        (
            "programs.io.service.MAX_FOLLOWERS",
            "POST /v1/flows/f{}/events",
            (),
            409,
            "limit of 2 event streams",
        ),
        (
            "programs.io.service.MAX_PROGRAM_FLOWS",
            "POST /v1/flows/f{}/events",
            (),
            409,
            "limit of 2 registered flows",
        ),
        ("streams.io.subscriber.MAX_READERS", "POST /v1/subscribe/s/data", (), 409, "2 readers already"),
        (
            "meshes.io.send_api.MAX_SENDS",
            "GET /v1/send?size=1&digest={:064}",
            WEBSOCKET,
            409,
            "2 transfers already",
        ),
    ],
)
async def test_lasting_requests(monkeypatch, constant, request_line, headers, status, cause):
    monkeypatch.setattr(f"overlayd.{constant}", 2)
    async with local_daemon(topics={"t": {}}) as host:
        first, second, third = [await host.ask(request_line.format(n), *headers) for n in range(3)]
        assert max(first[0], second[0]) <= 200
        assert (third[0], cause in third[1]) == (status, True)
        first[2][1].transport.abort()

        async def has_room():
            return (await host.ask(request_line.format(3), *headers))[0] <= 200

        await eventually(has_room)


async def test_public_classes_leave_room_for_the_others(monkeypatch):
    monkeypatch.setattr(descriptors, "MAX_CONSUMERS", 4)
    async with local_daemon(topics={"t": {"classes": {"all": {"public": True}, "own": {}}}}) as host:
        statuses = [(await host.ask(f"{CONSUME}?class={name}"))[0] for name in ["all"] * 4 + ["own"]]
    assert statuses == [200, 200, 200, 503, 200]


async def test_idle_connections_make_way_and_busy_ones_stay(monkeypatch):
    monkeypatch.setattr(descriptors, "MAX_HTTP_CONNECTIONS", 3)
    async with local_daemon(topics={"t": {}}) as host:
        _, _, consumer = await host.ask(CONSUME)
        _, _, oldest = await host.ask("GET /healthz")
        _, _, newer = await host.ask("GET /healthz")
        assert (await host.ask("GET /healthz"))[0] == 200
        assert await rest_of(oldest) == b""
        assert (await host.ask("POST /v1/topics/t/publish?wait=30", body=b'{"n":1}', over=newer))[0] == 200
        await consumer[0].readuntil(b'{"n":1}')


async def test_a_request_that_never_ends_is_cut_off_and_a_quiet_consumer_is_not(monkeypatch):
    monkeypatch.setattr(http_connections, "IDLE_TIMEOUT", 0.5)
    monkeypatch.setattr(requests, "BODY_TIMEOUT", 0.01)
    async with local_daemon(topics={"t": {}}) as host:
        _, _, consumer = await host.ask(CONSUME)
        mute, heady, bodily = [await host.connect() for _ in range(3)]
        heady[1].write(b"GET /healthz HTTP/1.1\r\nHost: loc")
        bodily[1].write(b"PUT /v1/flows/f HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
        assert (await rest_of(mute), await rest_of(heady)) == (b"", b"")
        assert (await rest_of(bodily)).startswith(b"HTTP/1.1 408")
        await host.ask("POST /v1/topics/t/publish?wait=30", body=b'{"n":1}')
        await consumer[0].readuntil(b'{"n":1}')


async def test_replies_that_nobody_reads_are_let_go(monkeypatch):
    # More than the kernel will buffer.
    size = 16 << 20
    monkeypatch.setattr(http, "host_state", lambda _: "x" * size)
    monkeypatch.setattr(http_connections, "MAX_UNREAD_BYTES", size * 3 // 2)
    async with local_daemon() as host:
        stalled = await host.connect()
        stalled[1].get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        stalled[1].write(b"GET /v1/state HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await stalled[0].readuntil(b"\r\n\r\n")
        _, first, reading = await host.ask("GET /v1/state")
        _, second, _ = await host.ask("GET /v1/state")
        assert len(first) == len(second) == size + 2
        assert len(await rest_of(stalled)) < size
        assert (await host.ask("GET /healthz", over=reading))[0] == 200


async def test_a_body_of_settings():
    async with local_daemon() as host:
        status, reply, _ = await host.ask("PUT /v1/flows/f", body=b" " * (http.MAX_BODY_BYTES + 1))
    assert (status, "limit of 64 KiB" in reply) == (413, True)


async def test_a_scenarios_topic_is_forgotten_when_it_stops(tmp_path):
    topic = "{source: a, max_rate: 9, classes: {all: {host: a, consumers: 1}}}"
    (tmp_path / "in.yaml").write_text(f"topics: {{t: {topic}}}")
    async with local_daemon(scenario=str(tmp_path / "in.yaml")) as host:
        sources = host.daemon.driver.host.part(Topics).sources

        async def is_counted():
            await host.ask("POST /v1/topics/t/publish?wait=0", body=b"{}")
            return 'topic="t"' in (await host.ask("GET /metrics"))[1] and sources.sources

        async def is_forgotten():
            return 'topic="t"' not in (await host.ask("GET /metrics"))[1]

        await eventually(is_counted)
        (tmp_path / "in.yaml").write_text("topics: {}")
        await host.daemon.reloader.reload()
        await eventually(is_forgotten)
