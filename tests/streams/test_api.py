"""Publishing and subscribing through the HTTP API."""

import random
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import quote

import pytest

from overlayd.config.host.streams import MAX_STREAMS
from tests.processes import wait_until

TOKEN = "a-token-for-these-tests"
DROPS = "overlayd_dropped_datagrams_total"


@pytest.fixture(scope="module")
def hosts(shared_daemons):
    (shared_daemons.folder / "api.token").write_text(TOKEN)
    return shared_daemons.pair({"token_file": "api.token"}, {})


def send(port, *datagrams, host="127.0.0.1"):
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as sock:
        for datagram in datagrams:
            sock.sendto(datagram, (host, port))


def reader(daemon, name):
    connection = daemon.connect()
    connection.request("POST", f"/v1/subscribe/{name}/data")
    return closing(connection)


def test_layers_go_to_their_own_outputs_and_further_ones_are_dropped(shared_daemons, hosts):
    a, b = hosts
    ports = [shared_daemons.port() for _ in range(3)]
    (first, first_url), (second, second_url) = shared_daemons.sink(), shared_daemons.sink()
    inputs = [f"udp://localhost:{port}" for port in ports]
    assert a.call("PUT", "/v1/publish/layers", {"inputs": inputs, "latency": "10s"})[0] == 200
    assert b.call("PUT", "/v1/subscribe/layers", {"to": [first_url, second_url]})[0] == 200
    b.wait_for_stream("layers")
    for layer, port in enumerate(ports):
        send(port, b"layer %d" % layer)
    assert (first.recv(99), second.recv(99)) == (b"layer 0", b"layer 1")
    (flow,) = b.stream("layers")["inbound"]
    wait_until(lambda: b.metric(DROPS).get(f"output,{flow},2") == 1, "the drop")
    assert b.metric("overlayd_delivered_bytes_total")[flow] == 21
    assert a.metric("overlayd_stream_input_bytes_total")["layers"] == 21
    assert a.metric("overlayd_flow_sent_bytes_total")[flow] > 21
    assert b.metric("overlayd_stream_status")["active,layers"] == 1

    assert b.call("DELETE", "/v1/subscribe/layers")[0] == a.call("DELETE", "/v1/publish/layers")[0] == 204
    wait_until(lambda: not any(flow in host.get("/metrics")[1] for host in hosts), "the series to end")
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", ports[0]))


def test_an_output_may_be_a_name(shared_daemons, hosts):
    (sink, url), port = shared_daemons.sink(), shared_daemons.port()
    hosts[0].call("PUT", "/v1/subscribe/named", {"to": url.replace("127.0.0.1", "localhost")})
    hosts[0].call("PUT", "/v1/publish/named", {"inputs": f"udp://127.0.0.1:{port}"})
    wait_until(lambda: send(port, b"hello") or select.select([sink], [], [], 0)[0], "a datagram")
    assert sink.recv(99) == b"hello"


def test_ipv6(shared_daemons, hosts):
    try:
        sink, url = shared_daemons.sink("::1")
    except OSError:
        pytest.skip("no IPv6")
    port = shared_daemons.port()
    assert hosts[0].call("PUT", "/v1/subscribe/six", {"to": url})[0] == 200
    assert hosts[0].call("PUT", "/v1/publish/six", {"inputs": f"udp://[::1]:{port}"})[0] < 300
    hosts[0].wait_for_stream("six")
    send(port, b"hello", host="::1")
    assert sink.recv(99) == b"hello"


@pytest.mark.parametrize("name", ["a/b/data", "Zürich 📺", "{x}", "100%25", "..", "a?b#c"])
def test_any_name_works_percent_encoded(hosts, name):
    route = f"/v1/subscribe/{quote(name, safe='')}"
    assert hosts[1].call("PUT", route)[0] == 200
    assert name in hosts[1].call("GET", "/v1/streams")[1]["streams"]
    wait_until(lambda: "nobody publishes" in hosts[1].stream(name)["reason"], "the reason")
    assert hosts[1].call("DELETE", route)[0] == 204


@pytest.mark.parametrize(
    ("method", "route", "body", "status", "cause"),
    [
        ("PUT", "/v1/publish/x", {"input": []}, 400, "did you mean 'inputs'"),
        ("PUT", "/v1/publish/x", {"inputs": "tcp://127.0.0.1:1"}, 400, "inputs[0]: expected an address"),
        ("PUT", "/v1/publish/x", b"{", 400, "not valid JSON"),
        ("PUT", "/v1/publish/x", b"\x80\x81", 400, "not valid JSON"),
        ("PUT", "/v1/publish/x", b"[" * 9000, 400, "nested"),
        ("PUT", "/v1/publish/x", [], 400, "expected a mapping"),
        ("PUT", "/v1/publish/x", b" " * 70_000, 413, "64 KiB"),
        ("PUT", "/v1/subscribe/x", b'{"weight": NaN}', 400, "weight: "),
        ("PUT", "/v1/subscribe/%ff", {}, 400, "UTF-8"),
        ("PUT", "/v1/subscribe/%0a", {}, 400, "control character"),
        ("PUT", "/v1/subscribe/a/b", {}, 404, "%2F"),
        ("POST", "/v1/subscribe/x/data?weight=much", None, 400, "weight: "),
        ("POST", "/v1/publish/x/data?inputs=1", None, 400, "takes no address"),
        ("GET", "/v1/subscribe/x/data", None, 405, "method"),
        ("GET", "/v1/streams/x", None, 404, "no stream 'x'"),
        ("DELETE", "/v1/publish/x", None, 404, "does not publish"),
        ("DELETE", "/v1/subscribe/x", None, 404, "does not subscribe"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_is_told_the_cause(hosts, method, route, body, status, cause):
    got, reply = hosts[0].call(method, route, body)
    assert got == status
    assert cause in reply["error"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example"}, 401),
        ({"X-Forwarded-For": "192.0.2.1"}, 401),
        ({"X-Forwarded-For": "192.0.2.1", "Authorization": f"Bearer {TOKEN}"}, 404),
    ],
)
def test_changes_are_guarded_and_reading_is_not(hosts, headers, status):
    assert hosts[0].call("DELETE", "/v1/publish/x", headers=headers)[0] == status
    assert hosts[0].call("GET", "/v1/streams", headers=headers)[0] == 200


def test_a_second_publisher_is_refused_and_leaves_nothing_behind(shared_daemons, hosts):
    a, b = hosts
    a.call("PUT", "/v1/publish/mine")
    a.wait_for_stream("mine")
    body = {"inputs": f"udp://127.0.0.1:{shared_daemons.port()}"}
    for method, route, content in (("PUT", "mine", body), ("POST", "mine/data", b"data")):
        status, reply = b.call(method, f"/v1/publish/{route}", content)
        assert (status, reply["error"]) == (409, "cannot publish 'mine': host 'a' publishes it already")
        assert not b.stream("mine")
    assert b.call("PUT", "/v1/publish/other", body)[0] < 300


def test_a_failed_put_leaves_the_old_publication_in_force(shared_daemons, hosts):
    a, port = hosts[0], shared_daemons.port()
    (sink, url), (_, taken) = shared_daemons.sink(), shared_daemons.sink()
    own = f"udp://127.0.0.1:{port}"
    a.call("PUT", "/v1/subscribe/kept", {"to": url})
    for _ in range(2):
        assert a.call("PUT", "/v1/publish/kept", {"inputs": own})[0] < 300
    a.wait_for_stream("kept")
    for kind, body, cause in (
        ("publish", {"inputs": [own, taken]}, "the port is in use"),
        ("publish", {"inputs": url}, "loop"),
        ("subscribe", {"to": own}, "loop"),
    ):
        status, reply = a.call("PUT", f"/v1/{kind}/kept", body)
        assert (status, cause in reply["error"]) == (409, True)
    send(port, b"still")
    assert sink.recv(99) == b"still"


def test_an_upload_is_held_to_the_rate_and_reaches_every_reader(hosts):
    a, b = hosts
    content = random.Random(1).randbytes(1_500_000)
    with reader(b, "file") as first, reader(b, "file") as second, ThreadPoolExecutor() as pool:
        readings = [pool.submit(each.getresponse().read, len(content)) for each in (first, second)]
        a.call("PUT", "/v1/publish/file", {"latency": "2s", "max_rate": "10Mbps"})
        b.wait_for_stream("file")
        assert a.call("POST", "/v1/publish/file/data", content) == (200, {"input_bytes": len(content)})
        assert all(reading.result() == content for reading in readings)
    wait_until(lambda: not b.stream("file"), "the subscription to end with its readers")


def test_a_stalled_reader_loses_data_and_delays_nobody(hosts):
    a, size = hosts[0], 30 << 20
    with reader(a, "big") as stalled, reader(a, "big") as healthy, ThreadPoolExecutor() as pool:
        assert stalled.getresponse().status == 200
        reading = pool.submit(healthy.getresponse().read, size)
        assert a.call("POST", "/v1/publish/big/data", bytes(size))[0] == 200
        assert len(reading.result()) == size
        assert a.stream("big")["output_drops"] > 0


@pytest.mark.parametrize("is_unpublished", [False, True])
def test_an_upload_is_published_for_the_life_of_its_request(hosts, is_unpublished):
    b, name = hosts[1], f"brief{is_unpublished}"
    with closing(b.connect()) as upload:
        upload.request("POST", f"/v1/publish/{name}/data", headers={"Content-Length": "99"})
        wait_until(lambda: b.stream(name), "the publication")
        wait_until(
            lambda: "from an upload" in b.call("PUT", f"/v1/publish/{name}")[1]["error"], "the verdict"
        )
        if is_unpublished:
            assert b.call("DELETE", f"/v1/publish/{name}")[0] == 204
            assert upload.getresponse().status == 409
    wait_until(lambda: not b.stream(name), "the stream to end")


def test_the_number_of_streams_is_bounded(daemons):
    full = {str(number): {} for number in range(MAX_STREAMS)}
    daemon = daemons.start({"name": "a", "publish": full, "subscribe": full}).wait_for()
    for kind in ("publish", "subscribe"):
        status, reply = daemon.call("PUT", f"/v1/{kind}/more")
        assert (status, "limit" in reply["error"]) == (409, True)
        assert daemon.call("PUT", f"/v1/{kind}/0")[0] < 300
