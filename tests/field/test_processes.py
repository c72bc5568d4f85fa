"""Real daemons that are paused, starved, replaced, or stopped at a bad moment."""

import fcntl
import os
import re
import resource
import signal
import socket
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest

from overlayd.config.address import parse_endpoint
from overlayd.config.keys.key_file import format_key
from overlayd.daemon.logs import MAX_BACKLOG_BYTES, Stderr
from overlayd.runtime.net.tcp import LENGTH
from overlayd.session.crypto import PUBLIC_KEY, Boot
from tests.daemon.test_overlay import OPTIMUM, SCENARIO
from tests.end_to_end.test_files import command, ended
from tests.processes import OVERLAYD, PATIENCE, overlayd_after, rates_at, wait_for_rates, wait_until
from tests.session.test_bad_input import BAD_PLAINTEXTS
from tests.traffic import LOOPBACK, Broadcast, Sink, udp_socket

pytestmark = pytest.mark.field

REJECTED = "overlayd_rejected_messages_total"


def test_the_granted_buffer_is_reported_and_what_overflows_it_is_counted(broadcast, daemons):
    daemons.command = overlayd_after(
        "from overlayd.runtime.net import udp_offload as batches", "batches.BUFFER_BYTES = 1 << 29"
    )
    origin, label = broadcast.publisher(), f"udp://{LOOPBACK}:{broadcast.input_port}"
    origin.wait_for_stream("live")
    # Linux doubles it, for its own bookkeeping.
    granted = 2 * min(int(Path("/proc/sys/net/core/rmem_max").read_text()), 1 << 29)
    assert origin.metric("overlayd_receive_buffer_bytes") == {"overlay": granted, label: granted}
    assert f"the receive buffer is {granted // 2 >> 10} KiB" in origin.log

    size = 20_000
    sent = granted // size + 100
    origin.process.send_signal(signal.SIGSTOP)
    time.sleep(0.3)
    with udp_socket() as sock:
        for _ in range(sent):
            for port in (broadcast.input_port, origin.listen.port):
                sock.sendto(bytes(size), (LOOPBACK, port))
    origin.process.send_signal(signal.SIGCONT)
    drops = origin.metric("overlayd_kernel_dropped_datagrams_total")
    assert min(drops.values()) > 0
    wait_until(lambda: origin.stream("live")["input_bytes"] / size + drops[label] == sent, "the input")
    wait_until(lambda: sum(origin.metric(REJECTED).values()) + drops["overlay"] == sent, "the rest")


@pytest.mark.parametrize("shortfall", [0, 1024])
def test_a_buffer_that_is_a_little_short_is_reported(daemons, shortfall):
    wanted = int(Path("/proc/sys/net/core/rmem_max").read_text()) + shortfall
    daemons.command = overlayd_after(
        "from overlayd.runtime.net import udp_offload as batches", f"batches.BUFFER_BYTES = {wanted}"
    )
    assert (f"raise net.core.rmem_max to {wanted}" in daemons.start({"name": "a"}).wait_for().log) == bool(
        shortfall
    )


def test_inflated_and_broken_messages_are_counted_on_both_transports(daemons):
    daemon, boot = daemons.start({"name": "a", "key_file": None}).wait_for(), Boot((PUBLIC_KEY,), bytes(16))
    counted, memory = 0, []
    with udp_socket() as udp:
        for _ in range(20):
            with socket.create_connection(daemon.listen) as tcp:
                for plain in BAD_PLAINTEXTS.values():
                    udp.sendto(datagram := boot.seal(plain), daemon.listen)
                    tcp.sendall(LENGTH.pack(len(datagram)) + datagram)
                tcp.sendall(b"\xff\xffcut short")
            counted += 2 * len(BAD_PLAINTEXTS) + 1
            wait_until(lambda n=counted: daemon.metric(REJECTED)["malformed"] == n, "the count")
            memory.append(daemon.resident_bytes())
    assert memory[-1] < 1.1 * memory[1]
    for transport in ("udp", "tcp"):
        config = {"name": transport, "key_file": None, "join": str(daemon.listen), "transport": transport}
        daemons.start(config).wait_for()


def test_another_overlay_at_a_stopped_peers_address_is_refused_and_the_peer_may_move(daemons):
    (daemons.folder / "other.key").write_text(format_key(b"x" * 32))
    a, b = daemons.pair({"scenario": SCENARIO}, {})
    wait_for_rates(OPTIMUM, a.url, b.url)
    b.stop(signal.SIGKILL)
    stranger = daemons.start(b.config | {"key_file": "other.key"})
    wait_until(lambda: a.metric(REJECTED)["authentication"], "the refusal")
    wait_until(lambda: a.metric("overlayd_member_up")["b"] == 0, "the loss of the real one")
    assert stranger.get("/readyz")[0] == 503
    moved = daemons.start({"name": "b", "join": str(a.listen)})
    wait_for_rates(OPTIMUM, a.url, moved.url)


def test_a_stream_follows_a_nat_that_changes_its_ports(daemons):
    # The proxies are the NATs, and lose as good as nothing.
    with Broadcast(daemons, loss=1e-12) as broadcast:
        broadcast.publisher({"latency": "2s"}, discover="off")
        broadcast.subscriber("leaf", Sink())
        player = broadcast.play(100)
        for _ in range(3):
            broadcast.wait_for_data("leaf", 50)
            for proxy in broadcast.proxies:
                proxy.rebind()
        broadcast.wait_for_data("leaf", 50)
        broadcast.finish(player, "leaf")
        assert broadcast.sinks["leaf"].missing == 0


def test_tcp_readers_that_stall_cost_no_memory_and_come_back_to_fresh_data(broadcast):
    origin = broadcast.publisher({"latency": "1s"}, max_children=2)
    healthy = broadcast.subscriber("healthy", Sink(), transport="tcp", max_children=0)
    frozen = broadcast.subscriber("frozen", Sink(), transport="tcp", max_children=0)
    with closing(healthy.connect()) as reader:
        reader.request("POST", "/v1/subscribe/live/data")
        player = broadcast.play(300, 10_000)
        broadcast.wait_for_data("frozen")
        frozen.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: healthy.stream("live")["output_drops"], "the reader's drops")
        before = [daemon.resident_bytes() for daemon in (origin, healthy)]
        broadcast.wait_for_data("healthy", 1500)
        for daemon, earlier in zip((origin, healthy), before, strict=True):
            assert daemon.resident_bytes() - earlier < 0.3 * 1500 * 10_000
    woken_at, count = player.sent, broadcast.sinks["frozen"].count
    frozen.process.send_signal(signal.SIGCONT)
    wait_until(lambda: broadcast.sinks["frozen"].numbers[-1] > woken_at, "fresh data")
    broadcast.finish(player, "healthy")
    # Only what the kernel's buffers held is old.
    assert sum(number < woken_at for number in broadcast.sinks["frozen"].numbers[count:]) < 1000
    assert broadcast.sinks["healthy"].missing == 0


def test_a_tcp_peer_that_stalled_gets_the_latest_prices(daemons):
    a, b = daemons.pair({"scenario": SCENARIO, "transport": "tcp"}, {"transport": "tcp"})
    wait_for_rates(OPTIMUM, a.url, b.url)
    b.process.send_signal(signal.SIGSTOP)
    for capacity in ("80M", "40M", "4M"):
        assert a.reload(scenario=SCENARIO | {"links": {"l": {"capacity": capacity}}})
    # By then the last plan is on its way too.
    wait_until(lambda: not rates_at(a.url).get("out"), "the stall to be noticed")
    b.process.send_signal(signal.SIGCONT)

    def has_latest():
        rate = rates_at(b.url).get("back", 0)
        assert rate <= 4e6
        return rate == pytest.approx(1e6, rel=0.01)

    wait_until(has_latest, "the latest rate")


@pytest.mark.usefixtures("both_loops")
def test_idle_and_deaf_clients_do_not_hold_up_the_stop(broadcast):
    origin = broadcast.publisher()
    leaf = broadcast.subscriber("leaf")
    http = parse_endpoint(leaf.config["http"])
    with (
        socket.create_connection(leaf.listen),
        socket.create_connection(http),
        closing(leaf.connect()) as deaf,
    ):
        deaf.request("POST", "/v1/subscribe/live/data")
        player = broadcast.play(300, 20_000)
        wait_until(lambda: leaf.stream("live")["output_drops"], "the reader's buffers to fill")
        player.per_second = 0
        assert leaf.stop(within=2) == 0
    assert origin.stop(within=2) == 0


def test_strangers_cannot_use_up_the_descriptors(daemons):
    daemon = daemons.start({"name": "a"}).wait_for()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (128, 128))
    with ExitStack() as stack:
        for _ in range(300):
            stack.enter_context(socket.create_connection(daemon.listen)).sendall(b"\xff")
        wait_until(lambda: daemon.get("/healthz")[0] and psutil.Process(daemon.process.pid).num_fds() < 64)
        # Sooner than idle connections are closed.
        assert daemon.metric(REJECTED)["malformed"] < 300
        daemons.start({"name": "b", "join": str(daemon.listen), "transport": "tcp"}).wait_for()


def test_with_no_descriptor_left_data_flows_and_nothing_spins(broadcast, daemons):
    origin = broadcast.publisher({"latency": "2s"}, state_dir="state", max_children=2, discover="off")
    limits = resource.prlimit(origin.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(origin.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with socket.create_connection(origin.listen), closing(origin.connect()) as waiting:
        waiting.connect()
        broadcast.subscriber("leaf", Sink())
        player, busy_before, began_at = broadcast.play(50), origin.cpu_seconds(), time.monotonic()
        broadcast.wait_for_data("leaf", 100)
        assert origin.cpu_seconds() - busy_before < 0.3 * (time.monotonic() - began_at)
    assert "cannot write" in origin.log
    resource.prlimit(origin.process.pid, resource.RLIMIT_NOFILE, limits)
    origin.wait_for()
    wait_until(lambda: "is written again" in origin.log, "the state")
    broadcast.finish(player, "leaf")
    assert broadcast.sinks["leaf"].missing == 0


def test_with_no_thread_to_be_had_only_what_needs_one_fails(daemons, tmp_path):
    refusal = "def refuse(_): raise RuntimeError('no more threads')"
    daemons.command = overlayd_after("import threading", refusal, "threading.Thread.start = refuse")
    a, b = daemons.pair({"state_dir": "state"}, {"receive_dir": "b"})
    assert not b.reload()
    (tmp_path / "file").write_text("content")
    with command(a, "send", tmp_path / "file", "--json") as sender:
        assert "no further thread" in ended(sender)[1]["receivers"]["b"]["reason"]
    assert (b.stop(), a.stop()) == (0, 0)


def test_a_host_that_wakes_from_suspension_asks_for_fresh_grants(daemons):
    # The monotonic clock stands still meanwhile, so only the other one jumps.
    sleeping = "signal.signal(signal.SIGUSR1, lambda *_: setattr(driver, 'time_asleep', lambda: 1e9))"
    daemons.command = overlayd_after("import signal", "from overlayd.runtime import driver", sleeping)
    a, b = daemons.pair({"scenario": SCENARIO}, {})
    wait_for_rates(OPTIMUM, a.url, b.url)
    b.process.send_signal(signal.SIGUSR1)
    wait_until(lambda: re.search(r"did not run for \d{9}", b.log), "the warning")
    wait_for_rates(OPTIMUM, a.url, b.url)


def test_a_full_disk_keeps_the_last_state(daemons):
    a, b = daemons.pair({"state_dir": "state"}, {})
    saved = daemons.folder / "state/coordinator.json"
    wait_until(lambda: saved.exists() and '"b"' in saved.read_text(), "the state")
    (unfinished := saved.with_suffix(".json.tmp")).symlink_to("/dev/full")
    b.call("PUT", "/v1/subscribe/later")
    wait_until(lambda: "No space left" in a.log, "the failure")
    assert '"b"' in saved.read_text()
    unfinished.unlink()
    wait_until(lambda: "later" in saved.read_text(), "the new state")


@pytest.mark.parametrize(
    "redirection",
    [
        "r, w = os.pipe2(0); os.write(w, bytes(fcntl.fcntl(w, fcntl.F_GETPIPE_SZ))); os.dup2(w, 2)",
        "r, w = os.pipe(); os.close(r); os.dup2(w, 2)",
        "os.dup2(os.open('/dev/full', os.O_WRONLY), 2)",
        "os.close(1); os.close(2)",
    ],
    ids=["full pipe", "broken pipe", "full disk", "closed"],
)
def test_a_log_that_takes_nothing_holds_nothing_up(daemons, redirection):
    start = f"os.execv(sys.executable, {OVERLAYD} + sys.argv[1:])"
    daemons.command = [sys.executable, "-c", f"import fcntl, os, sys; {redirection}; {start}"]
    a, b = daemons.pair({"scenario": SCENARIO}, {})
    wait_for_rates(OPTIMUM, a.url, b.url)
    assert (b.stop(), a.stop()) == (0, 0)


def test_a_stalled_log_keeps_a_bounded_backlog_of_whole_entries():
    reading, writing = os.pipe()
    stderr, entry = Stderr(writing), "x" * 9999 + "\n"
    for _ in range(100):
        stderr.write(entry)
        stderr.flush()
    kept = entry.encode() * (100 - stderr.dropped)
    assert len(kept) <= fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ) + MAX_BACKLOG_BYTES + len(entry)
    read = b""
    while len(read) < len(kept):
        read += os.read(reading, len(kept))
        stderr.flush()
    assert (read, stderr.is_behind) == (kept, False)
    os.close(reading)
    os.close(writing)


@pytest.mark.parametrize(
    "broken",
    [
        "streams.part.Streams.feed",
        "streams.data.source.Source.take",
        "cluster.coordinator.Coordinator.snapshot",
    ],
    ids=["reader", "timer", "task"],
)
def test_an_internal_error_is_logged_once_and_ends_the_daemon_for_a_restart(broadcast, daemons, broken):
    module = broken.rsplit(".", 2)[0]
    daemons.command = overlayd_after(f"import overlayd.{module}", f"overlayd.{broken} = lambda *_: 1 / 0")
    publish = {"live": {"inputs": f"udp://{LOOPBACK}:{broadcast.input_port}"}}
    daemon = daemons.start({"name": "a", "state_dir": "state", "publish": publish})
    broadcast.play(100)
    assert daemon.process.wait(PATIENCE) == 1
    assert daemon.log.count("ZeroDivisionError") == 1
    daemon.log_file.write_text("")


def test_an_error_in_one_request_costs_only_that_request(daemons):
    daemons.command = overlayd_after("from overlayd.daemon import http", "http.host_state = lambda _: 1 / 0")
    daemon = daemons.start({"name": "a"}).wait_for()
    assert [daemon.get(route)[0] for route in ("/v1/state", "/metrics")] == [500, 200]
    daemon.log_file.write_text("")
