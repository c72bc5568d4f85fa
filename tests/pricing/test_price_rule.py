"""A price must reach the scale of what the load is worth in a few steps, whatever came before."""

from overlayd.pricing.price_rule import PriceRule

CAPACITY = 6.0
WANTED = {"a": 6.0, "b": 6.0}
WORTH = {"a": 1.0, "b": 1.3}
WORTHLESS = 1e-150


def test_an_idle_user_does_not_set_the_price_at_which_a_link_wakes():
    rule = PriceRule()
    rule.step(CAPACITY, WANTED | {"idle": 6e-9}, WORTH | {"idle": WORTHLESS})
    assert 0.1 < rule.price < 1


def test_nor_does_it_on_a_link_with_a_bound():
    rule, bids = PriceRule(), (WANTED | {"idle": 6e-9}, WORTH | {"idle": WORTHLESS})
    rule.step_to(rule.forecast(*bids).price_at(CAPACITY), CAPACITY, *bids)
    assert 0.01 < rule.price < 1


def test_a_price_that_was_set_for_worthless_traffic_starts_afresh():
    rule = PriceRule()
    rule.step(CAPACITY, WANTED, dict.fromkeys(WANTED, WORTHLESS))
    rule.step(CAPACITY, WANTED, WORTH)
    assert 0.1 < rule.price < 1
