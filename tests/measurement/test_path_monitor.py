import pytest

from overlayd.measurement.losses import Losses
from overlayd.measurement.path_monitor import PathMonitor
from overlayd.session.exchange import Exchange
from overlayd.transport.packet import STAMP_RANGE, STAMPS_PER_SECOND, stamp_of

WRAP = STAMP_RANGE / STAMPS_PER_SECOND


def delays(sender_clock, queue=lambda _: 0.0, seconds=2, pause=0.0):
    """What a monitor reads of 200 packets a second, as they come."""
    exchange = Exchange("b", (bytes(32),), False, bytes)
    monitor, found = PathMonitor(exchange, "f", "a", "a"), []
    for number in range(200 * seconds):
        sent_at = number / 200 + pause * (number > 100 * seconds)
        exchange.now = sent_at + 0.03 + queue(sent_at)
        monitor.note(exchange.now, stamp_of(sender_clock(sent_at)), 1250, 1, 0)
        found.append(monitor.latest.delay)
    return found


@pytest.mark.parametrize("offset", [0, WRAP - 1, WRAP / 2 - 1, 1e6])
def test_a_queue_shows_whatever_the_senders_clock_says(offset):
    found = delays(lambda time: time + offset, lambda time: 0.02 * (time > 1.5))
    assert max(found[:300]) < 1e-5
    assert found[-1] == pytest.approx(0.02, abs=1e-4)


def test_stamps_may_wrap_while_nothing_is_sent():
    assert max(delays(lambda time: time, pause=1.7 * WRAP)) < 1e-5


def test_a_drifting_clock_is_no_queue():
    assert max(delays(lambda time: time * (1 - 250e-6), seconds=120)) < 0.003


def test_packets_that_are_late_now_and_then_are_no_queue():
    assert max(delays(lambda time: time, lambda time: 0.004 * (round(time * 200) % 4 > 0))) < 1e-5


def test_large_packets_after_small_ones_are_no_queue_on_a_slow_link():
    exchange = Exchange("b", (bytes(32),), False, bytes)
    monitor = PathMonitor(exchange, "f", "a", "a")
    monitor.trains.speed = 1.0
    for number in range(100):
        size = 200 if number < 50 else 1400
        exchange.now = number / 50 + 0.03 + 8 * size / 1e6
        monitor.note(exchange.now, stamp_of(number / 50), size, 1, 0)
    assert monitor.latest.delay < 1e-4


def test_one_burst_of_loss_is_not_overload_but_lasting_loss_is():
    losses = Losses()
    for missed in (0, 0, 50, 0, 0, 0, 0, 0, 0):
        losses.add(0.0, 100, missed, (10.0, 10.0), is_queued=False)
        assert not losses.excess
    for _ in range(2):
        losses.add(0.0, 100, 25, (10.0, 7.5), is_queued=False)
    assert losses.excess > 0.1


@pytest.mark.parametrize(("rate", "is_random"), [(10.0, False), (8.5, True)])
def test_loss_is_random_only_if_it_goes_on_below_the_rate_that_got_through(rate, is_random):
    losses = Losses()
    for sent_rate in [10.0] * 3 + [rate] * 10:
        losses.add(0.0, 100, 10, (sent_rate, 0.9 * sent_rate), is_queued=False)
    assert (losses.random > 0.08, bool(losses.excess)) == (is_random, not is_random)


def test_a_random_share_that_has_ended_is_soon_forgotten():
    losses = Losses()
    losses.random = 0.1
    losses.add(0.0, 120, 0, (10.0, 10.0), is_queued=False)
    assert losses.random == 0
