"""Streams on trees and on meshes come in through the same kind of port."""

import socket

import pytest

from tests.processes import overlayd_after, wait_until


def send(data, port, source="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((source, 0))
        sock.sendto(data, ("127.0.0.1", port))


def test_the_senders_of_an_input_can_change_while_it_keeps_its_port(daemons):
    port, (sink, to) = daemons.port(), daemons.sink()
    host = daemons.start({"name": "a", "subscribe": {"live": {"to": to}}}).wait_for()
    for option, taken in (("sources", "127.0.0.2"), ("block", "127.0.0.3")):
        settings = {"inputs": f"udp://:{port}?localaddr=127.0.0.1&{option}=127.0.0.2"}
        assert host.call("PUT", "/v1/publish/live", settings)[0] in (200, 202)
        host.wait_for_stream("live")
        for source in sorted(("127.0.0.2", "127.0.0.3"), key=taken.__eq__):
            send(source.encode(), port, source)
        assert sink.recv(100) == taken.encode()


@pytest.mark.parametrize("route", ["subscribe", "mesh-streams"])
def test_an_output_on_an_interface_that_is_not_there_is_refused(daemons, route):
    host = daemons.start({"name": "a"}).wait_for()
    status, reply = host.call("PUT", f"/v1/{route}/live", {"to": "udp://[::1%absent0]:6000"})
    assert status == 409 and reply["error"].endswith("this machine has no interface 'absent0'")


def test_every_input_has_socket_metrics_while_it_is_open(daemons):
    tree, mesh = (f"udp://127.0.0.1:{daemons.port()}" for _ in range(2))
    streams = {"publish": {"x": {"inputs": tree}}, "mesh_streams": {"y": {"input": mesh, "rate": "1M"}}}
    host = daemons.start({"name": "a"} | streams).wait_for()
    assert host.metric("overlayd_receive_buffer_bytes").keys() == {"overlay", tree, mesh}
    host.call("DELETE", "/v1/mesh-streams/y")
    assert host.metric("overlayd_kernel_dropped_datagrams_total") == {"overlay": 0, tree: 0}


def test_a_failure_behind_a_mesh_input_stops_the_daemon(daemons):
    broken = "from overlayd.meshes.transfers import Transfers; Transfers.feed = lambda *_: 1 / 0"
    daemons.command, port = overlayd_after(broken), daemons.port()
    streams = {"live": {"input": f"udp://127.0.0.1:{port}", "rate": "1M"}}
    host = daemons.start({"name": "a", "mesh_streams": streams}).wait_for()
    send(b"data", port)
    wait_until(lambda: host.process.poll() is not None, "the daemon to stop")
    assert host.process.returncode == 1 and "stopping after an internal error" in host.log
    host.log_file.write_text("")
