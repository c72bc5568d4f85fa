"""One stream on wide-area paths, in the simulator."""

from dataclasses import replace

import pytest

from benchmarks.paths.capacity import Capacity
from benchmarks.paths.path import PATHS, Aim, Path, steady
from tests.measurement.paths import PlayedPath

USUAL = Path("usual", steady(4e6), 0.04, 0.1, Aim(payload=0.89, wait=0.03, dropped=0.01), duration=14.0)
UNUSUAL = {
    "one millisecond": {"round_trip": 0.001},
    "half a megabit": {"capacity": steady(5e5), "queue": 0.3, "aim": Aim(payload=0.86, wait=0.06)},
    "much jitter": {"jitter": 0.04, "aim": Aim(payload=0.85, wait=0.06, dropped=0.01)},
    "much loss": {"loss": 0.05, "aim": Aim(payload=0.8, wait=0.03, dropped=0.01)},
    "shallow and far": {"queue": 0.008, "round_trip": 0.15, "aim": Aim(payload=0.83, dropped=0.02)},
    "shallow and lossy": {"queue": 0.008, "loss": 0.01, "aim": Aim(payload=0.82, dropped=0.02)},
    "very deep": {"queue": 2.0},
}


def assert_full(played, seconds=5):
    assert not USUAL.aim.missed_by(*played.watch(seconds))


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in PATHS if name != "long-fat"])
def test_a_path_of_the_benchmark_meets_its_aim(name):
    figures = PlayedPath(PATHS[name]).play()
    assert not PATHS[name].aim.missed_by(*figures), figures


@pytest.mark.parametrize("name", UNUSUAL)
def test_an_unusual_path_is_filled(name):
    path = replace(USUAL, **UNUSUAL[name])
    figures = PlayedPath(path).play()
    assert not path.aim.missed_by(*figures), figures


@pytest.mark.parametrize("longer", [0.008, 0.2])
def test_a_longer_route_is_no_queue(longer):
    played = PlayedPath(USUAL)
    played.run(4)
    played.wire.latency += longer
    played.run(2)
    assert played.watch(6).payload > 0.89


@pytest.mark.parametrize("drift", [250e-6, -250e-6])
def test_clocks_that_drift_apart_cost_little(drift):
    played = PlayedPath(replace(USUAL, capacity=steady(1e6), round_trip=0.1))
    figures = []
    for _ in range(240):
        played.wire.latency += drift / 4
        played.back.latency -= drift / 4
        figures.append(played.watch(0.25))
    assert sum(seen.payload for seen in figures[-80:]) / 80 > 0.87
    assert sorted(seen.wait for seen in figures[-80:])[72] < 0.04


def test_a_path_is_full_again_soon_after_an_outage():
    played = PlayedPath(replace(USUAL, capacity=Capacity([(0.0, 4e6), (4.0, 0.0), (9.0, 4e6)])))
    played.run(11)
    assert_full(played)


@pytest.mark.parametrize(("transfers", "queue"), [(1, 0.06), (4, 0.06), (1, 0.3)])
def test_tcp_that_joins_gets_its_share_and_the_queue_goes_when_it_leaves(transfers, queue):
    played = PlayedPath(replace(USUAL, queue=queue))
    played.run(3)
    for _ in range(transfers):
        played.start_transfer()
    played.run(3)
    # Behind a deep buffer, windows take tens of seconds to even out.
    assert (0.5 if queue < 0.1 else 0.35) < played.watch(20).payload * (transfers + 1) < 1.4
    for transfer in played.transfers:
        transfer.is_running = False
    played.run(6)
    assert_full(played)


def test_a_small_stream_stays_whole_beside_tcp():
    played = PlayedPath(replace(USUAL, capacity=steady(1e7), queue=0.06), offered=1e6)
    played.run(3)
    played.start_transfer()
    assert played.watch(12).payload == pytest.approx(0.1, rel=0.01)


def test_a_small_stream_leaves_no_queue_on_a_link_that_has_faded_below_it():
    played = PlayedPath(replace(USUAL, capacity=Capacity([(0.0, 2e7), (3.0, 1e6)]), queue=0.5), offered=2e6)
    played.run(7)
    figures = played.watch(5)
    assert (figures.payload > 0.85, figures.wait < 0.05) == (True, True)


def test_a_stream_that_wakes_beside_tcp_gets_its_share():
    played = PlayedPath(replace(USUAL, queue=0.25, tcp=1), offered=2e3)
    played.run(8)
    played.offered = USUAL.offered
    played.run(5)
    assert 0.25 < played.watch(15).payload < 0.65
