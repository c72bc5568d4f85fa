import socket
import time

import pytest

from benchmarks.relay_rigs import Rig
from benchmarks.shaped.__main__ import main, parse
from benchmarks.shaped.networks import one_link
from benchmarks.shaped.overlay import bare_network
from overlayd.runtime.net.udp_offload import BatchSocket
from tests.benchmarks.test_smoke import printed_rows
from tests.traffic import udp_socket

pytestmark = [pytest.mark.netns, pytest.mark.usefixtures("able_machine")]


def test_relays_carry_data_to_every_receiver(capsys):
    main(["relays", "--networks", "five-flows", "--congestion", "cubic", "--duration", "3"])
    rows = printed_rows(capsys)
    assert [row["Carried by"] for row in rows] == ["CUBIC relays, blocking", "CUBIC relays, dropping"]
    assert all(0 < float(row["Efficiency"].rstrip("%")) < 110 for row in rows)


def test_a_flow_and_a_transfer_cross_one_link(capsys):
    main(["tcp", "--congestion", "cubic", "--first", "tcp", "--capacity", "2M", "--duration", "3", "--told"])
    (row,) = printed_rows(capsys)
    assert 0 < sum(float(row[side].rstrip("%")) for side in ("overlayd's share", "TCP's share")) < 110


def test_a_file_reaches_every_host_in_each_way(capsys):
    main(["files", "--ways", "killed", "libtorrent-told", "copies", "--megabytes", "1", "--runs", "1"])
    assert [row["Identical copies"] for row in printed_rows(capsys)] == ["10 of 10", "11 of 11", "11 of 11"]


def test_a_round_trip_holds_each_datagram_for_half_of_it_and_delivers_it_once():
    with (
        bare_network(one_link(10e6), parse(["--round-trip", "0.2"])) as network,
        network.namespace("a").open_socket(network.family, socket.SOCK_DGRAM) as sender,
        network.namespace("b").open_socket(network.family, socket.SOCK_DGRAM) as receiver,
    ):
        receiver.bind((network.address("b"), 0))
        receiver.settimeout(30)
        for word in (b"first", b"second"):
            sent_at = time.monotonic()
            sender.sendto(word, receiver.getsockname())
            assert receiver.recv(100) == word
            assert time.monotonic() - sent_at >= 0.1


@pytest.mark.parametrize(("has_offload", "size"), [(True, 3000), (False, 1000)])
def test_a_batch_arrives_whole_only_with_offload(has_offload, size):
    with Rig(0, False, has_offload), udp_socket() as sock:
        BatchSocket(sock).send([bytes(1000)] * 3, sock.getsockname())
        sock.settimeout(30)
        assert len(sock.recv(4000)) == size
