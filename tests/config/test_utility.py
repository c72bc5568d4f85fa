import math

import pytest

from overlayd.config.utility import Utility

UTILITIES = [
    Utility(weight=3),
    Utility(kind="log1p", weight=2),
    Utility(kind="power", exponent=0.999, weight=5),
    *(Utility(kind="alpha", alpha=alpha, weight=0.5) for alpha in (0.1, 1, 16)),
]


def test_values():
    assert Utility(weight=2).value(math.e) == 2
    assert Utility(kind="log1p").value(1) == math.log(2)
    assert Utility(kind="power", exponent=0.5).value(9) == 3
    assert Utility(kind="alpha", alpha=2).value(4) == -0.25
    assert Utility(kind="alpha", alpha=1).value(4) == math.log(4)
    assert Utility().value(0) == Utility(kind="alpha", alpha=2).value(0) == -math.inf


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("x", [0.001, 2.0, 1e5])
def test_derivatives_agree_with_the_value(utility, x):
    def slope(function):
        return (function(x * 1.00001) - function(x * 0.99999)) / (x * 0.00002)

    marginal = utility.marginal(x)
    assert slope(utility.value) / marginal == pytest.approx(1)
    assert -x * slope(utility.marginal) / marginal == pytest.approx(utility.curvature(x), rel=1e-5)
    assert utility.inverse_marginal(marginal) == pytest.approx(x)


@pytest.mark.parametrize("utility", UTILITIES)
def test_extreme_prices_and_rates_do_not_overflow(utility):
    assert utility.inverse_marginal(0) == utility.inverse_marginal(-1) == math.inf
    assert utility.inverse_marginal(1e-300) > 1e15
    assert 0 <= utility.inverse_marginal(1e300) < 1e-15
    assert utility.inverse_marginal(math.inf) == utility.marginal(math.inf) == 0
    assert utility.marginal(0) >= utility.marginal(1e-300) > 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"kind": "power"}, "needs the key 'exponent'"),
        ({"alpha": 2}, "only a utility of kind alpha"),
        ({"kind": "power", "exponent": 1}, "between 0.001 and 0.999"),
        ({"weight": 0}, "between 1e-09"),
    ],
)
def test_bad_parameters(given, cause):
    with pytest.raises(ValueError, match=cause):
        Utility(**given)
