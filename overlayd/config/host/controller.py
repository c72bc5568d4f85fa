"""Which controller an overlay runs, and the settings of the classic one."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import SerializerFunctionWrapHandler, model_serializer

from overlayd.config.base import Section
from overlayd.config.errors import Problem
from overlayd.config.quantities import Duration, Number, between

MAX_WINDOW_INTERVALS = 1000
BARRIER_IS_SIMULATED = "barrier stops short of the optimum, and is only for comparison in `overlayd simulate`"

Algorithm = Literal["adaptive", "classic", "barrier"]
Owner = Literal["sender", "receiver"]
Estimator = Literal["latest", "average"]
# Which flows have their routes and capacities measured. A scenario's are taken at their word unless `all`.
Discovery = Literal["streams", "all", "off"]

_CLASSIC_ONLY = ("step", "interval", "window", "estimator")


class ControlSettings(Section):
    """Without a `step`, `classic` works one out from the scenario."""

    algorithm: Algorithm = "adaptive"
    owner: Owner = "sender"
    step: Annotated[Number, between(1e-30, 1e30)] | None = None
    interval: Annotated[Duration, between(0.001, 10, "{:g} s".format)] = 0.01
    window: Duration = 0.1
    estimator: Estimator = "latest"

    def problems(self) -> Iterator[Problem]:
        if self.algorithm == "adaptive" and not self.model_fields_set.isdisjoint(_CLASSIC_ONLY):
            cause = "only the classic algorithm takes this setting; adaptive has nothing to tune"
            yield from (Problem((key,), cause) for key in _CLASSIC_ONLY if key in self.model_fields_set)
        elif self.window > MAX_WINDOW_INTERVALS * self.interval:
            cause = f"{self.window:g} s is more than {MAX_WINDOW_INTERVALS} intervals of {self.interval:g} s"
            yield Problem(("window",), cause)

    @model_serializer(mode="wrap")
    def _dump_what_applies(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out what `adaptive` would refuse, so that a dump can be read back."""
        omitted = _CLASSIC_ONLY if self.algorithm == "adaptive" else ()
        return {key: value for key, value in dump(self).items() if key not in omitted}
