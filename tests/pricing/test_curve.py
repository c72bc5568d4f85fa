from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from overlayd.config.utility import Utility
from overlayd.pricing.curve import MAX_TERMS, fit, net_of_price, thin, value_around

UTILITIES = [
    Utility(weight=3),
    Utility(kind="log1p"),
    Utility(kind="power", exponent=0.7),
    Utility(kind="alpha", alpha=4),
]
positive = st.floats(0.01, 100)


def value(curve, rate):
    return sum(weight / rate - offset for end, weight, offset in curve if rate <= end)


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("rate", [1e-3, 1.0, 1e5])
def test_a_fit_buys_its_own_rate_at_its_marginal(utility, rate):
    curve = net_of_price(fit(utility, rate), utility.marginal(rate), inf)
    assert curve[-1][0] == pytest.approx(rate)


@settings(derandomize=True)
@given(st.lists(st.tuples(positive, positive), max_size=30), positive, positive, positive)
def test_net_of_price_is_the_positive_part(children, price, ceiling, rate):
    terms = [(inf, 1.0, 0.0), *((weight / offset, weight, offset) for weight, offset in children)]
    expected = max(0.0, value(terms, rate) - price) if rate <= ceiling else 0.0
    assert value(net_of_price(terms, price, ceiling), rate) == pytest.approx(expected, abs=1e-7)


def test_a_ceiling_shows_as_a_step():
    curve = net_of_price(fit(Utility(), 1.0), 0.1, 2.0)
    assert value_around(curve, 2.0) == pytest.approx((0.4, 0.0))
    assert value_around(curve, 1.0) == pytest.approx((0.9, 0.9))


@pytest.mark.parametrize("rate", [0.5, 7.3, 150.0, 299.5])
def test_thinning_keeps_the_value_at_the_rate_and_stays_close_elsewhere(rate):
    curve = [(float(end), 1.0, 1 / end) for end in range(1, 301)]
    thinned = thin(curve, rate)
    assert len(thinned) <= MAX_TERMS
    assert thinned[-1] == curve[-1]
    assert value(thinned, rate) == pytest.approx(value(curve, rate))
    assert value(thinned, rate * 0.9) == pytest.approx(value(curve, rate * 0.9), rel=0.05)
