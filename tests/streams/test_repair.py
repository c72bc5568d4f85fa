"""Retransmission and parity on long paths that lose packets."""

from dataclasses import replace
from random import Random

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.session.crypto import DATA, FRAME, FRAME_AND_DATA
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions
from overlayd.transport.erasure import parity_row, restore
from overlayd.transport.packet import DATAGRAM_SIZES
from overlayd.wire.messages import RandomLoss, Reminder
from tests.streaming import Studio

FLOW = "live/origin>a"
# 5 Mbit/s in datagrams of 1,200 bytes.
PER_SECOND = 520


def path(round_trip, loss, latency, names="a", **limits):
    studio = Studio(Conditions(round_trip / 2), coordinator_config=CoordinatorConfig(discover="off"))
    studio.chain(*names, publication={"latency": latency}, **limits)
    studio.network.conditions = replace(studio.network.conditions, loss=loss)
    return studio


def play(studio, seconds, per_second=PER_SECOND, size=1200, host="a"):
    """How many are lost once the path is known, and the longest that any took."""
    studio.play(per_second, size)
    studio.run(5)
    first, began_at = len(studio.sent["live", 0]), studio.network.now
    studio.run(seconds)
    studio.finish()
    sent, numbers = studio.sent["live", 0], studio.numbers(host)
    assert studio.received[host, "live", 0] == [sent[number] for number in sorted(set(numbers))]
    arrivals = zip(numbers, studio.arrived_at[host], strict=True)
    delays = [at - began_at - (number - first) / per_second for number, at in arrivals if number >= first]
    return len(sent) - first - len(delays), max(delays)


def outbound(studio):
    return studio.state("origin")["outbound"][FLOW]


def outgoing(studio):
    return studio.hosts["origin"].parts["streams"].carried["live"].outgoing[FLOW]


@pytest.mark.parametrize("seed", range(20))
def test_any_rows_restore_as_many_blocks(seed):
    draw = Random(seed)
    blocks = [draw.randbytes(draw.randint(1, 50)) for _ in range(draw.randint(1, 64))]
    lost = draw.sample(range(len(blocks)), draw.randint(1, min(len(blocks), 32)))
    rows = {row: parity_row(row, blocks) for row in draw.sample(range(32), len(lost))}
    known = {column: block for column, block in enumerate(blocks) if column not in lost}
    size = max(map(len, blocks))
    assert restore(known, lost, rows) == [blocks[column].ljust(size, b"\0") for column in lost]


@pytest.mark.parametrize(("round_trip", "loss", "latency"), [(0.15, 0.02, 0.4), (0.08, 0.01, 0.32)])
def test_retransmission_does_it_alone_when_it_has_time(round_trip, loss, latency):
    studio = path(round_trip, loss, latency)
    lost, delay = play(studio, 25)
    assert lost == 0
    assert delay < round_trip / 2 + latency
    assert outbound(studio)["parity_packets"] == 0
    assert outbound(studio)["repairs"] < 1.2 * loss * len(studio.sent["live", 0])
    assert outbound(studio)["datagram_size"] == DATAGRAM_SIZES[0]


def test_parity_does_it_alone_when_no_repair_could_be_in_time():
    studio = path(0.6, 0.02, 0.3)
    lost, delay = play(studio, 20)
    assert lost <= 1
    assert delay < 0.3 + 0.3 + 0.01
    assert outbound(studio)["repairs"] == 0
    assert outbound(studio)["parity_packets"] < 0.13 * len(studio.sent["live", 0])
    assert studio.state("a")["inbound"][FLOW]["restored_packets"] > 200


@pytest.mark.parametrize(("per_second", "size"), [(40, 200), (200, 1396), (60, 5000)])
def test_parity_serves_slow_flows_and_units_of_any_size(per_second, size):
    studio, sizes = path(0.6, 0.03, 0.3), []
    studio.blocks = lambda _, __, datagram: sizes.append(len(datagram))
    assert play(studio, 15, per_second, size)[0] <= 1
    assert max(sizes) <= DATAGRAM_SIZES[0]


def test_parity_and_repairs_work_together_on_a_path_that_reorders():
    studio = path(0.2, 0.06, 0.3)
    studio.network.conditions = Conditions(0.1, jitter=0.003, loss=0.06, duplication=0.01)
    assert play(studio, 10)[0] <= 1
    assert outbound(studio)["parity_packets"] > 0 < outbound(studio)["repairs"]


def test_a_lost_report_costs_a_small_part_of_a_round_trip():
    studio = path(0.2, 0, 0.3)
    studio.play(100)
    studio.run(3)
    studio.blocks = lambda _, to, datagram: len(datagram) == 777 + 56 and datagram[0] == DATA
    studio.send([777, 500])
    studio.blocks = lambda source, _, datagram: source.host == "a" and datagram[0] == FRAME
    studio.run(0.11)
    studio.blocks = lambda *_: False
    studio.finish()
    assert studio.has_all("a")
    assert outbound(studio)["repairs"] == 1


def test_parity_ends_with_the_loss_and_a_clean_path_has_none():
    studio = path(0.6, 0, 0.3)
    studio.play(200)
    studio.run(4)
    assert outbound(studio)["parity_packets"] == 0
    studio.network.conditions = Conditions(0.3, loss=0.03)
    studio.run(6)
    # Parity that overtakes its data must not keep itself going.
    studio.network.conditions = Conditions(0.3, jitter=0.004)
    studio.run(13)
    before = outbound(studio)["parity_packets"]
    studio.run(2)
    assert outbound(studio)["parity_packets"] == before > 0


def narrow(studio, capacity, buffer):
    studio.network.fabric = Fabric({"line": Wire(capacity, buffer)}, {("origin", "a"): ["line"]})


def test_a_queue_that_overflows_draws_no_parity():
    studio = path(0.6, 0, 0.3)
    narrow(studio, 2e6, 0.05)
    studio.play(100, 1200)
    studio.run(3)
    assert play(studio, 10, 210)[0] > 100
    assert outbound(studio)["parity_packets"] == 0


def test_parity_is_withdrawn_when_it_only_adds_to_the_loss():
    studio = path(0.6, 0, 0.3)
    allowed = Wire(2e6, 0.02)
    studio.blocks = lambda source, to, datagram: (
        (source.host, to) == ("origin", "a") and allowed.carry(len(datagram), studio.network.now) is None
    )
    studio.play(205, 1200)
    studio.run(18)
    with_parity = 0
    for _ in range(30):
        studio.run(1)
        with_parity += bool(outgoing(studio).parity.reserve)
    assert with_parity <= 5


def test_an_outage_draws_no_parity():
    studio = path(0.6, 0, 0.3)
    studio.play(200)
    studio.run(4)
    studio.blocks = lambda *_: True
    studio.run(0.8)
    studio.blocks = lambda *_: False
    studio.run(4)
    assert outbound(studio)["parity_packets"] == 0


def test_parity_is_paid_for_from_the_flows_rate():
    studio = path(0.6, 0.03, 0.3, downlink=2e6)
    studio.play(400, 1200)
    studio.run(6)
    assert studio.wire_rate("origin", "a", 4) == pytest.approx(2e6, rel=0.02)
    assert outbound(studio)["parity_packets"] > 100


def test_the_publisher_bids_for_the_parity_of_a_later_hop():
    studio = path(0.02, 0, 0.3, "ab")
    studio.network.latency_between = lambda *pair: 0.2 if set(pair) == {"a", "b"} else 0.01
    draw = Random(1)
    studio.blocks = lambda source, to, _: (source.host, to) == ("a", "b") and draw.random() < 0.05
    studio.play(100, 1200)
    studio.run(25)
    host = studio.hosts["origin"]
    plain = 8 * host.parts["streams"].carried["live"].source.demand.bytes_per_second / 1e6
    assert 1.2 * plain < host.controller.flows[FLOW].demand < 1.6 * plain


def test_what_parity_restores_still_counts_as_missed_and_parity_as_arrived():
    class Tally:
        size = missed = 0

        def note(self, arrived_at, stamp, size, packets, missed):
            self.size, self.missed = self.size + size, self.missed + missed

    studio = path(0.6, 0.03, 0.3)
    studio.run(1)
    incoming = studio.hosts["a"].parts["streams"].carried["live"].feed.current
    incoming.watcher = tally = Tally()
    play(studio, 5, 200)
    assert tally.missed == incoming.restored_packets + incoming.lost_packets > 2 * incoming.lost_packets
    assert tally.size == pytest.approx(0.97 * outbound(studio)["wire_bytes"], rel=0.015)


def test_a_receiver_of_the_first_release_gets_no_parity_and_no_second_copies():
    studio = path(0.2, 0.05, 0.3)
    exchange = studio.hosts["a"].exchange
    post = exchange.post
    exchange.post = lambda to, said, **how: isinstance(said, RandomLoss | Reminder) or post(to, said, **how)
    play(studio, 3)
    assert outbound(studio)["parity_packets"] == 0
    assert outbound(studio)["repairs"] < 0.07 * len(studio.sent["live", 0])


@pytest.mark.parametrize("round_trip", [0.15, 0.6])
def test_a_long_path_that_begins_to_drop_large_packets_is_noticed(round_trip):
    studio = path(round_trip, 0, 0.3)
    studio.play(100, 1200)
    studio.run(4)
    studio.blocks = lambda _, __, datagram: datagram[0] in (DATA, FRAME_AND_DATA) and len(datagram) > 1100
    studio.run(6)
    studio.finish()
    assert studio.numbers("a")[-100:] == list(range(len(studio.sent["live", 0])))[-100:]
