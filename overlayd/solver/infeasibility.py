"""Says why meshes' fixed rates cannot all be met, where it takes the linear program to tell."""

from collections.abc import Iterator

from overlayd.config.errors import InputError, listed, quote
from overlayd.config.quantities import format_rate
from overlayd.config.scenario.feasibility import least_rates
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation, phases
from overlayd.solver.blocks.flows import Flows
from overlayd.solver.blocks.meshes import Meshes
from overlayd.solver.convex import Figures, optimise
from overlayd.solver.program.program import Block
from overlayd.solver.program.residuals import Residuals
from overlayd.solver.quality import bounds_of

_MET = 1 - 1e-6
# A price this far below the highest comes only from breaking ties.
_NOTICED = 1e-4
_MAX_PHASES = 32


class _Minimums(Flows):
    """The flows, held at the least that they must have."""

    def block(self, residuals: Residuals) -> Block:
        return Block()

    def bid(self, resource: str, prices: Figures) -> float:
        return 0.0


def why_infeasible(scenario: Scenario, situation: Situation) -> str | None:
    """Lets every fixed rate give way, and names those that do and what holds them back."""
    alone = situation.snapshot()
    alone.stopped |= {name for name, mesh in scenario.meshes.items() if mesh.rate is None}
    meshes = Meshes(scenario, alone, is_elastic=True)
    if not any(spread.edges for spread in meshes.spreads.values()):
        return None
    least = least_rates(scenario, situation.present_flows())
    flows, bounds = _Minimums(scenario, least, {}), bounds_of(scenario, least)
    prices = optimise([flows, meshes], situation.capacities, bounds).resources
    short = [
        f"mesh {quote(name)} can have only {format_rate(spread.rate)} of its {format_rate(rate)}"
        for name, spread in meshes.spreads.items()
        if spread.edges and (rate := scenario.meshes[name].rate) and spread.rate < rate * _MET
    ]
    if not short:
        return None
    limits = listed(list(_limits(scenario, situation, prices))) or "the capacities of the edges"
    return f"a fixed rate cannot be met: {listed(short)}, held back by {limits}"


def _limits(scenario: Scenario, situation: Situation, prices: Figures) -> Iterator[str]:
    highest = max(prices.values(), default=0.0)
    for resource in sorted(prices, key=lambda name: -prices[name]):
        if prices[resource] > _NOTICED * highest:
            side, _, host = resource.partition(":")
            name = f"link {quote(resource)}" if resource in scenario.links else f"the {side} of {quote(host)}"
            yield f"{name} ({format_rate(situation.capacities[resource])})"


def require_fixed_rates(scenario: Scenario, file: object) -> None:
    """Refuses what loading could not tell from a sound scenario. Crashes are not held against a mesh."""
    seen = set()
    for _, (time, situation) in zip(range(_MAX_PHASES), phases(scenario), strict=False):
        situation.crashed.clear()
        if (key := (frozenset(situation.stopped), *situation.capacities.values())) not in seen:
            seen.add(key)
            if cause := why_infeasible(scenario, situation):
                raise InputError(f"{file}: meshes: {f'at {time:g} s, ' if time else ''}{cause}")
