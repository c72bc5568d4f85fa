"""A daemon starts or says why not, survives garbage, and stops promptly."""

import os
import signal
import socket
import subprocess
from contextlib import closing

import pytest

from overlayd.config.address import parse_endpoint
from overlayd.runtime.net.tcp import LENGTH
from overlayd.wire.errors import Reason
from tests.processes import OVERLAYD, PATIENCE, wait_until

REJECTED = "overlayd_rejected_messages_total"


@pytest.mark.parametrize(
    ("key", "kind"),
    [("listen", socket.SOCK_DGRAM), ("listen", socket.SOCK_STREAM), ("http", socket.SOCK_STREAM)],
)
def test_a_port_in_use_is_bad_input(daemons, key, kind):
    port = daemons.port()
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", port))
        daemon = daemons.start({"name": "a", key: f"127.0.0.1:{port}"})
        assert daemon.process.wait(PATIENCE) == 2
    assert f"daemon0.json: {key}: cannot listen on 127.0.0.1:{port}: the port is in use" in daemon.log


def test_no_key_means_loopback_only(daemons):
    daemon = daemons.start({"name": "a", "listen": f"0.0.0.0:{daemons.port()}", "key_file": None})
    assert daemon.process.wait(PATIENCE) == 2
    assert "needs a key" in daemon.log


def test_garbage_is_counted(daemons):
    daemon = daemons.start({"name": "a", "key_file": None}).wait_for()
    assert daemon.metric(REJECTED) == dict.fromkeys(Reason, 0)
    with socket.socket(type=socket.SOCK_DGRAM) as udp, socket.create_connection(daemon.listen) as tcp:
        for garbage in (b"\x11", b"\xff" * 9000, b"\x11" + bytes(60), b"\x12" + bytes(60)):
            udp.sendto(garbage, daemon.listen)
            tcp.sendall(LENGTH.pack(len(garbage)) + garbage)
        tcp.sendall(b"\xff\xffcut short")
    counts = {"malformed": 3, "version": 2, "authentication": 2, "unknown_session": 2}
    wait_until(lambda: daemon.metric(REJECTED) == dict.fromkeys(Reason, 0) | counts, "the counts")

    with socket.create_connection(parse_endpoint(daemon.config["http"]), PATIENCE) as http:
        http.sendall(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert b" 400 " in http.recv(100)
    with socket.create_connection(parse_endpoint(daemon.config["http"]), PATIENCE) as http:
        http.sendall(b"GET / HTTP/1.1\r\nbad header\r\n\r\n")
        assert b" 400 " in http.recv(100)
    assert daemon.get("/readyz")[0] == 200


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_despite_idle_clients(daemons, number):
    daemon = daemons.start({"name": "a"}).wait_for()
    http = parse_endpoint(daemon.config["http"])
    with (
        socket.create_connection(daemon.listen),
        socket.create_connection(http),
        socket.create_connection(http) as halfway,
        socket.create_connection(http) as not_reading,
    ):
        halfway.sendall(b"GET /metrics HTTP/1.1\r\n")
        not_reading.sendall(b"GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n" * 20)
        daemon.wait_for()
        assert daemon.stop(number, within=2) == 0


def test_sigterm_during_start_up(tmp_path):
    # Reading its config from a pipe holds the daemon in the middle of starting.
    config = tmp_path / "config.yaml"
    os.mkfifo(config)
    with subprocess.Popen([*OVERLAYD, "run", config]) as process, config.open("w"):
        process.terminate()
        assert process.wait(2) == 0


def test_an_input_port_in_use_is_bad_input(daemons):
    _, taken = daemons.sink()
    daemon = daemons.start({"name": "a", "publish": {"live": {"inputs": taken}}})
    assert daemon.process.wait(PATIENCE) == 2
    assert f"publish.live.inputs: cannot listen on {taken[6:]}: the port is in use" in daemon.log


def test_a_newcomer_whose_name_is_taken_gives_up(daemons):
    first = daemons.start({"name": "a"})
    second = daemons.start({"name": "a", "join": str(first.listen)})
    assert second.process.wait(PATIENCE) == 2
    assert "name: another live host is named 'a'" in second.log


def test_a_publisher_sends_what_it_has_before_it_leaves(daemons):
    (sink, url), port = daemons.sink(), daemons.port()
    publish = {"live": {"inputs": f"udp://127.0.0.1:{port}", "latency": "5s"}}
    a, b = daemons.pair({"subscribe": {"live": {"to": url}}}, {"publish": publish})
    a.wait_for_stream("live")
    datagrams = [b"%d" % number for number in range(20)]
    for datagram in datagrams:
        sink.sendto(datagram, ("127.0.0.1", port))
    assert b.stop() == 0
    assert [sink.recv(99) for _ in datagrams] == datagrams


def test_streaming_clients_and_a_frozen_coordinator_do_not_hold_up_the_stop(daemons):
    a, b = daemons.pair({}, {})
    with closing(b.connect()) as reader, closing(b.connect()) as upload:
        reader.request("POST", "/v1/subscribe/x/data")
        upload.request("POST", "/v1/publish/x/data", headers={"Content-Length": "99"})
        b.wait_for_stream("x")
        a.process.send_signal(signal.SIGSTOP)
        assert b.stop() == 0
        assert reader.getresponse().read() == b""
        assert upload.getresponse().status == 503
