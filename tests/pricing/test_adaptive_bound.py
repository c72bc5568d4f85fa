from itertools import count
from types import SimpleNamespace

import pytest

from overlayd.pricing.delay.adaptive_bound import AdaptiveBound
from overlayd.pricing.role import Agenda
from overlayd.wire.bounds import BoundRole, Strain

LIMIT = 0.02


@pytest.mark.parametrize(("silent", "rises"), [((), True), (("b",), False)])
def test_a_bound_does_not_bid_against_a_silent_links_last_word(silent, rises):
    told = {}
    exchange = SimpleNamespace(
        now=0.0, serial=count(1).__next__, is_silent=silent.__contains__, post=told.__setitem__
    )
    role = BoundRole("f", "delay", LIMIT, 0.0, {"near": "a", "far": "b"})
    bound = AdaptiveBound("delay:f", role, exchange, Agenda())
    for link, level in (("near", 0.001), ("far", 2 * LIMIT)):
        bound.receive(Strain(link, "delay:f", 1, 0, level, 1e-3, 0.0, 0.0, 0.0))
    bound.act()
    assert (bound.dissatisfaction > 0) == rises
    assert told["a"].budget + told["b"].budget == pytest.approx(LIMIT)
