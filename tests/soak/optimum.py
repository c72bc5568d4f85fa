"""Whether an overlay's state is the optimum, within every limit."""

from math import inf, log

from overlayd.solver.quality import services_in
from overlayd.solver.solver import solve
from tests.overuse import strain

EFFICIENCY = 0.99
# A child hears of its parent's cut one message later.
LIMIT_TOLERANCE = 1.02


class Optimum:
    def __init__(self, scenario):
        self._scenario = scenario
        best = solve(scenario)
        # Every utility here is a logarithm, or nearly so.
        weight = sum(kind.utility.weight for kind in (*scenario.flows.values(), *scenario.meshes.values()))
        for name, service in best.topics.items():
            classes = scenario.topics[name].classes
            weight += sum(count * classes[label].utility.weight for label, count in service.admitted.items())
        self._best, self._weight = best.utility, weight

    def shortcoming(self, state):
        """None if there is none."""
        scenario, reached = self._scenario, -inf if state["utility"] is None else state["utility"]
        for kind in ("flows", "topics", "meshes"):
            if missing := getattr(scenario, kind).keys() - state[kind].keys():
                return f"{min(missing)} is not running"
        if reached < self._best + log(EFFICIENCY) * self._weight:
            return f"the utility is {reached:.4f} of {self._best:.4f}"
        rates = {name: flow["rate"] for name, flow in state["flows"].items()}
        _, worst = strain(scenario, scenario.capacities, rates, services_in(state["topics"]))
        if worst > LIMIT_TOLERANCE:
            return f"a CPU limit or a rule on rates is missed by a factor of {worst:.3f}"
        # These loads include the meshes.
        loads = {name: link["load"] for name, link in state["links"].items()}
        for bound in scenario.bounds:
            if (ratio := bound.level(loads, scenario.capacities) / bound.room) > LIMIT_TOLERANCE:
                return f"the bound of {bound.flow} is missed by a factor of {ratio:.3f}"
        return None
