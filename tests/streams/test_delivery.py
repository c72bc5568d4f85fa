from dataclasses import replace

import pytest

from overlayd.session.crypto import DATA, FRAME, FRAME_AND_DATA
from overlayd.sim.network import Conditions, address_of
from tests.streaming import Studio


def test_datagrams_of_every_size_arrive_whole_and_fit_the_path():
    studio = Studio()
    studio.chain("a", "b")
    sizes = []
    studio.blocks = lambda _, __, datagram: sizes.append(len(datagram))
    for _ in range(3):
        studio.send([0, 1, 970, 971, 1200, 1398, 1399, 1472, 9000, 65507])
        studio.run(0.5)
    assert studio.has_all("a")
    assert studio.has_all("b")
    assert max(sizes) == 1452


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [200, 3000])
def test_loss_reordering_and_duplication_are_repaired_on_every_hop(size, seed):
    studio = Studio(Conditions(jitter=0.004, loss=0.02, duplication=0.02), seed)
    studio.chain("a", "b", "c")
    studio.play(300, size)
    studio.run(3)
    studio.finish()
    assert studio.has_all("c")
    assert studio.state("b")["outbound"]["live/b>c"]["repairs"] > 0


def test_reordering_alone_draws_few_repairs():
    studio = Studio(Conditions(jitter=0.008))
    studio.chain("a")
    studio.play(1000, 200)
    studio.run(3)
    studio.finish()
    assert studio.has_all("a")
    assert studio.state("origin")["outbound"]["live/origin>a"]["repairs"] < 100


def test_replayed_or_forged_data_in_a_run_is_counted_and_not_delivered():
    studio = Studio()
    studio.chain("a")
    studio.run(0.3)
    run = []
    studio.blocks = lambda _, to, datagram: to == "a" and datagram[0] == DATA and not run.append(datagram)
    studio.send([100] * 4)
    studio.blocks = lambda *_: False
    forged = run[2][:-1] + bytes([run[2][-1] ^ 1])
    studio.network.act(
        "a", lambda host: host.receive_all([*run[:2], forged, *run[2:], *run], address_of("origin"))
    )
    assert studio.numbers("a") == [0, 1, 2, 3]
    assert studio.hosts["a"].exchange.rejected == {"authentication": 1, "replay": len(run)}


def test_the_last_datagram_of_a_burst_is_repaired_too():
    studio = Studio()
    studio.chain("a")
    studio.blocks = lambda *_: True
    studio.send([500])
    studio.blocks = lambda *_: False
    studio.run(1)
    assert studio.has_all("a")


def test_what_cannot_be_repaired_in_time_is_skipped_and_counted():
    studio = Studio()
    studio.chain("a")
    studio.blocks = lambda _, __, datagram: len(datagram) == 777 + 56
    studio.send([500, 777, 500])
    studio.run(0.25)
    assert studio.numbers("a") == [0]
    studio.run(0.15)
    assert studio.numbers("a") == [0, 2]
    assert studio.state("a")["inbound"]["live/origin>a"]["lost_packets"] == 1


@pytest.mark.parametrize(("rate", "loss"), [(1e5, 0), (3e6, 0), (3e6, 0.1), (3e7, 0)])
def test_a_saturated_flow_puts_its_rate_on_the_wire_repairs_included(rate, loss):
    studio = Studio()
    studio.chain("a", downlink=rate)
    studio.network.conditions = replace(studio.network.conditions, loss=loss)
    studio.play(1.5 * rate / 9600, 1200)
    studio.run(1)
    assert studio.wire_rate("origin", "a", 10 if rate < 1e6 else 2) == pytest.approx(rate, rel=0.025)
    assert studio.state("origin")["outbound"]["live/origin>a"]["queue_delay"] <= 0.3
    assert studio.numbers("a") == sorted(set(studio.numbers("a")))


def test_a_burst_leaves_at_the_rate():
    studio = Studio()
    studio.chain("a", downlink=8e6)
    studio.play(1000, 900)
    studio.run(1)
    studio.finish(0.5)
    studio.send([900] * 200)
    assert studio.wire_rate("origin", "a", 0.1) <= 8e6 * 1.01


@pytest.mark.parametrize("loss", [0, 0.02])
def test_each_relay_thins_from_the_highest_layer_down(loss):
    studio = Studio(Conditions(loss=loss))
    studio.publisher(max_children=1)
    studio.subscriber("wide", max_children=1, downlink=10e6)
    studio.subscriber("middle", max_children=1, downlink=2.2e6)
    studio.subscriber("narrow", downlink=1.2e6)
    for layer in range(3):
        studio.play(100, 1000, layer)
    studio.run(5)
    studio.finish()
    shares = {
        host: [len(studio.numbers(host, layer)) / len(studio.sent["live", layer]) for layer in range(3)]
        for host in ("wide", "middle", "narrow")
    }
    assert shares == {
        "wide": [1, 1, 1],
        "middle": [1, 1, pytest.approx(0.5, abs=0.2)],
        "narrow": [1, pytest.approx(0.3, abs=0.2), pytest.approx(0, abs=0.05)],
    }


def test_a_burst_in_the_base_layer_pushes_a_standing_queue_aside():
    studio = Studio()
    studio.chain("a", downlink=4e6)
    studio.play(500, 1200, layer=1)
    for _ in range(3):
        studio.run(1)
        studio.send([1200] * 100)
    studio.finish()
    assert studio.has_all("a")
    assert len(studio.numbers("a", layer=1)) > 700


@pytest.mark.parametrize("min_rate", [4.5e6, 8e6])
def test_a_minimum_rate_reserves_no_more_than_there_is_to_send(min_rate):
    studio = Studio()
    studio.publisher(uplink=5e6)
    studio.subscriber("plain", max_children=0)
    studio.subscriber("greedy", subscription={"min_rate": min_rate})
    studio.play(100, 1200)
    studio.run(4)
    studio.finish()
    assert studio.has_all("plain")
    assert studio.has_all("greedy")


def test_minimum_rates_that_cannot_fit_are_logged_with_the_link(caplog):
    studio = Studio()
    studio.publisher(uplink=5e6)
    studio.saturate("origin", "live")
    for name in "ab":
        studio.subscriber(name, subscription={"min_rate": 4e6}, max_children=0)
    studio.run(1)
    assert "minimum rates need 8 Mbit/s of 'uplink:origin', which has 5" in caplog.text


def test_control_messages_ride_on_data():
    studio = Studio()
    studio.chain("z")
    studio.play(200)
    studio.run(3)
    kinds = []
    studio.blocks = lambda source, to, datagram: (
        (source.host, to) == ("origin", "z") and kinds.append(datagram[0])
    )
    studio.run(4)
    assert kinds.count(FRAME_AND_DATA) >= 8
    assert kinds.count(FRAME) == 0


def test_nothing_piles_up_behind_a_stalled_receiver():
    studio = Studio()
    studio.chain("a", downlink=1e6)
    studio.blocks = lambda source, receiver, _: {source.host, receiver} == {"origin", "a"}
    studio.play(1000)
    studio.run(5)
    assert (
        studio.hosts["origin"].parts["streams"].carried["live"].outgoing["live/origin>a"].backlog.size
        < 400 * 1200
    )


def test_a_restarted_publisher_is_not_taken_for_a_replay_of_itself():
    studio = Studio()
    studio.chain("a", "b")
    studio.play(100)
    studio.run(1)
    studio.network.crash("origin")
    studio.publisher(max_children=1)
    studio.run(3)
    studio.finish()
    assert studio.numbers("b")[-100:] == list(range(len(studio.sent["live", 0])))[-100:]


def two_streams_on_one_downlink():
    studio = Studio()
    studio.publisher()
    studio.publisher("rival", "bulk")
    studio.subscriber("viewer", downlink=4e6)
    studio.subscribe("viewer", "bulk")
    studio.play(600, stream="bulk", host="rival")
    return studio


def test_a_modest_stream_leaves_the_rest_to_others_and_gets_it_back():
    studio = two_streams_on_one_downlink()
    studio.play(50)
    studio.run(4)
    assert studio.wire_rate("rival", "viewer", 1) > 3.3e6
    studio.play(200)
    studio.run(3)
    assert studio.wire_rate("origin", "viewer", 1) == pytest.approx(200 * 1080 * 8, rel=0.03)
    studio.finish()
    assert studio.has_all("viewer")


def test_greedy_streams_share_by_weight():
    studio = two_streams_on_one_downlink()
    studio.subscribe("viewer", "live", weight=3)
    studio.play(600)
    studio.run(2)
    assert studio.wire_rate("origin", "viewer", 1) == pytest.approx(3e6, rel=0.03)


def test_the_publisher_can_read_the_highest_rate_that_any_subscriber_takes():
    studio = Studio()
    studio.publisher(uplink=20e6)
    studio.subscriber("slow", downlink=1e6)
    studio.subscriber("fast", downlink=5e6)
    studio.play(20, 900)
    studio.run(2)
    assert studio.state("origin")["highest_rate"] == pytest.approx(5e6 * 0.9, rel=0.03)
