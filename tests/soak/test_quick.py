"""A few seeds of the fault simulator, and proof that its checks can fail. `make soak` runs many more."""

from dataclasses import replace

import pytest

from overlayd.pricing.delegate import LinkDelegate
from overlayd.topics.data.source.holds import Holds
from overlayd.transport.layered import LayerSplicer
from tests.soak.guard import Overfull
from tests.soak.hardship import HEALING_LIMIT, Unsettled
from tests.soak.ledger import Garbled
from tests.soak.messaging import Lost, Messaging
from tests.soak.ordeal import Ordeal
from tests.soak.shipping import Shipping

# These three have one overlay, which is solved once.
MERGING_LINKS, LONG_FREEZE, OTHER = 30, 37, 33
NEW_DELEGATE_AFTER_RESTART = 416


@pytest.mark.parametrize("seed", [MERGING_LINKS, LONG_FREEZE, NEW_DELEGATE_AFTER_RESTART, OTHER])
@pytest.mark.long
def test_capacities_hold_through_faults_and_the_overlay_heals(seed):
    ordeal = Ordeal(seed)
    ordeal.suffer()
    assert ordeal.settle() < HEALING_LIMIT / 2


@pytest.mark.parametrize("seed", [1, 2, 5])
@pytest.mark.long
def test_data_stays_in_order_through_faults_and_then_all_of_it_arrives(seed):
    shipping = Shipping(seed)
    shipping.suffer()
    assert shipping.settle() < HEALING_LIMIT / 2


@pytest.mark.parametrize(("copies", "error"), [(0, Unsettled), (2, Garbled)])
def test_a_stream_that_is_lost_or_doubled_is_caught(monkeypatch, copies, error):
    feed = LayerSplicer.feed
    monkeypatch.setattr(LayerSplicer, "feed", lambda *arguments: copies * feed(*arguments))
    with pytest.raises(error, match="of the stream"):
        Shipping(5).settle(limit=2)


@pytest.mark.parametrize("seed", [*range(12), 56, 123])
@pytest.mark.long
def test_every_accepted_message_is_delivered_or_counted_through_faults(seed):
    messaging = Messaging(seed)
    messaging.suffer()
    assert messaging.settle() < HEALING_LIMIT / 2


def test_a_source_that_keeps_nothing_for_a_host_that_is_away_is_caught(monkeypatch):
    monkeypatch.setattr(Holds, "earliest", lambda *_: None)
    with pytest.raises(Lost):
        for seed in range(40):
            messaging = Messaging(seed)
            messaging.suffer()
            messaging.settle()


def misjudge_capacities(monkeypatch, factor):
    adopt = LinkDelegate.adopt

    def adopt_scaled(self, role):
        adopt(self, replace(role, capacities={link: rate * factor for link, rate in role.capacities.items()}))

    monkeypatch.setattr(LinkDelegate, "adopt", adopt_scaled)


def test_delegates_that_grant_a_little_too_much_are_caught(monkeypatch):
    misjudge_capacities(monkeypatch, 1.001)
    with pytest.raises(Overfull, match="has room for"):
        Ordeal(OTHER).suffer()


def test_delegates_that_grant_too_little_are_caught(monkeypatch):
    misjudge_capacities(monkeypatch, 0.97)
    with pytest.raises(Unsettled, match="the utility is"):
        Ordeal(OTHER).settle(limit=4)
