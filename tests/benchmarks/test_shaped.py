import math

import pytest

from benchmarks.shaped.continents import three_continents
from benchmarks.shaped.networks import DEFAULT_SEED, one_link, random_network, shared_core_bottlenecks
from benchmarks.shaped.recording import Recording
from overlayd.testbed.counters import QueueCounters
from overlayd.testbed.network import Reading
from overlayd.testbed.topology import NetworkOptions, Topology

OPTIMUM = {"f": 8e6}
TICKS_PER_SECOND = 8


def recorded(*seconds):
    """Each second is given as its share of the optimum, its queue's delay and its share of drops."""
    arrived = sent = dropped = 0
    readings = []
    for tick in range(TICKS_PER_SECOND * len(seconds) + 1):
        share, delay, loss = seconds[min(tick // TICKS_PER_SECOND, len(seconds) - 1)]
        queue = QueueCounters(arrived, sent, dropped, 0)
        readings.append(
            Reading(100 + tick / TICKS_PER_SECOND, {"l": queue}, {"l": delay}, {("a", "b"): arrived})
        )
        arrived += share * 1e6 / TICKS_PER_SECOND
        sent, dropped = sent + round(100 * (1 - loss)), dropped + round(100 * loss)
    recording = Recording(one_link(8e6), readings[0])
    recording.readings = readings
    return recording


def test_efficiency_counts_as_reached_only_once_it_is_kept():
    recording = recorded(*[(share, 0, 0) for share in (1, 1, 0.5, 0.95, 0.95, 0.5)])
    assert recording.time_to_good(OPTIMUM, 0, 2) == 1
    assert recording.time_to_good(OPTIMUM, 0, 5) == 4
    assert recording.time_to_good(OPTIMUM, 0, 6) == math.inf


def test_a_queue_has_drained_once_it_stays_short():
    recording = recorded(*[(1, delay, 0) for delay in (0.1, 0.1, 0.01, 0.01, 0.1)])
    assert recording.time_to_drain("l", 0, 5) == 2 - 1 / TICKS_PER_SECOND
    assert recording.time_to_drain("l", 0, 2.5) == math.inf


def test_loss_and_queueing_cover_only_the_time_asked_for():
    recording = recorded((1, 0.1, 0.2), (1, 0.005, 0), (1, 0.005, 0))
    assert (recording.loss(0, 2), recording.queueing(0, 2)) == pytest.approx((0.1, 0.1))
    assert (recording.loss(1, 3), recording.queueing(1, 3)) == pytest.approx((0, 0.005))


def test_the_random_network_has_bottlenecks_that_senders_share():
    assert len(shared_core_bottlenecks(random_network(DEFAULT_SEED))) >= 2
    with pytest.raises(SystemExit, match="too few shared bottlenecks"):
        random_network(1)


def test_the_continents_have_round_trips_from_10_to_250_ms():
    topology = Topology(three_continents(), NetworkOptions())
    one_way = {
        pair: sum(topology.impairments[link].latency for link in route if link in topology.impairments)
        for pair, route in topology.routes.items()
    }
    assert len(topology.hosts) == 12
    assert {round(one_way[a, b] + one_way[b, a], 3) for a, b in one_way} == {0.01, 0.08, 0.15, 0.25}
