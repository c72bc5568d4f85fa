import json

import pytest

from benchmarks.paths.bottleneck import Bottleneck
from benchmarks.paths.capacity import Capacity, traced
from benchmarks.paths.path import PATHS, load_path, steady
from overlayd.config.errors import InputError


def started(capacity, queue):
    bottleneck = Bottleneck(capacity, queue)
    bottleneck.start(100.0)
    return bottleneck


def test_a_queue_drops_what_would_wait_too_long():
    bottleneck = started(steady(1e6), 0.025)
    left_at = [bottleneck(100.0, 1250) for _ in range(4)]
    assert left_at == [pytest.approx(100.01), pytest.approx(100.02), pytest.approx(100.03), None]
    assert bottleneck.wait(0, 1) == pytest.approx(0.02)
    assert bottleneck.dropped(0, 1) == 0.25
    assert bottleneck(101.0, 1250) == pytest.approx(101.01)


def test_what_is_queued_leaves_at_the_capacity_of_its_turn():
    bottleneck = started(Capacity([(0, 1e6), (1, 0), (2, 2e6)]), 0.1)
    assert bottleneck(100.995, 1250) == pytest.approx(102.0025)


def test_a_short_trace_repeats():
    capacity = traced([0, 0, 3], 1.0)
    assert capacity.bits_between(0, 1) == pytest.approx(750 * 12000)
    assert capacity.nominal == pytest.approx(9e6)


def test_the_cellular_path_swings():
    seconds = sorted(PATHS["cellular"].capacity.bits_between(at, at + 1) for at in range(60))
    assert seconds[-3] > 3 * seconds[2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"los": 0.1}, "los: Extra inputs"),
        ({"trace": "a"}, "either capacity or trace"),
        ({"capacity": [[1, 1e6]]}, "must start at 0"),
        ({"warm_up": 30}, "less than duration"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, cause):
    file = tmp_path / "path.json"
    file.write_text(json.dumps({"capacity": [[0, 1e6]], "round_trip": 0.1, "queue": 0.1} | change))
    with pytest.raises(InputError, match=cause):
        load_path(file)
