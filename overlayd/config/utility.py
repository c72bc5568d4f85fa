"""What a rate is worth. Rates here are in Mbit/s, and prices in utility per Mbit/s."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal

from overlayd.config.base import Section
from overlayd.config.errors import Problem
from overlayd.config.quantities import Number, between

# With rates from 1 bit/s to 1 Pbit/s, these bounds keep every value and price far inside a float.
Weight = Annotated[Number, between(1e-9, 1e9)]
Exponent = Annotated[Number, between(0.001, 0.999)]
Alpha = Annotated[Number, between(0.001, 16)]


class Utility(Section):
    """An increasing, strictly concave function of a flow's rate."""

    kind: Literal["log", "log1p", "power", "alpha"] = "log"
    weight: Weight = 1.0
    exponent: Exponent | None = None
    alpha: Alpha | None = None

    def value(self, x: float) -> float:
        x = max(x, 0.0)
        if self.kind == "log1p":
            return self.weight * math.log1p(x)
        if self.exponent is not None:
            return self.weight * _power(x, self.exponent)
        if self.alpha is not None and self.alpha != 1:
            return self.weight * _power(x, 1 - self.alpha) / (1 - self.alpha)
        return self.weight * math.log(x) if x > 0 else -math.inf

    def marginal(self, x: float) -> float:
        """The slope of `value`; infinite at rate 0, except for `log1p`."""
        x = max(x, 0.0)
        if self.kind == "log1p":
            return self.weight / (1 + x)
        if self.exponent is not None:
            return self.weight * self.exponent * _power(x, self.exponent - 1)
        if self.alpha is not None:
            return self.weight * _power(x, -self.alpha)
        return self.weight / x if x > 0 else math.inf

    def inverse_marginal(self, price: float) -> float:
        """The rate that a flow buys at this price: infinite when free, and never negative."""
        if price <= 0:
            return math.inf
        if self.kind == "log1p":
            return max(0.0, self.weight / price - 1)
        if self.exponent is not None:
            return _power(self.weight * self.exponent / price, 1 / (1 - self.exponent))
        if self.alpha is not None:
            return _power(self.weight / price, 1 / self.alpha)
        return self.weight / price

    def curvature(self, x: float) -> float:
        """-x U''/U': the percentage by which the marginal falls when the rate rises by 1%."""
        if self.kind == "log1p":
            return x / (1 + x) if x < math.inf else 1.0
        if self.exponent is not None:
            return 1 - self.exponent
        return 1.0 if self.alpha is None else self.alpha

    def problems(self) -> Iterator[Problem]:
        for kind, key, given in (("power", "exponent", self.exponent), ("alpha", "alpha", self.alpha)):
            if self.kind == kind and given is None:
                yield Problem(("kind",), f"a utility of kind {kind} needs the key '{key}'")
            elif self.kind != kind and given is not None:
                yield Problem(
                    (key,), f"only a utility of kind {kind} takes this key, and this is {self.kind}"
                )


def _power(base: float, exponent: float) -> float:
    """`base ** exponent`, running to infinity where Python would raise."""
    try:
        return float(base**exponent)
    except (OverflowError, ZeroDivisionError):
        return math.inf
