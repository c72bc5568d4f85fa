"""The bounds and the default step that the classic controller needs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import inf

from overlayd.cluster.layout import Layout
from overlayd.config.utility import Utility

_STEP_RANGE = 1e30


def reach(layout: Layout) -> dict[str, float]:
    """Each flow's maximum rate; if it has none, its route's smallest capacity, or else its parent's reach."""
    found: dict[str, float] = {}
    for name in layout.flows:
        unknown = [name]
        while unknown[-1] not in found:
            flow = layout.flows[unknown[-1]]
            most = flow.max_rate or min(
                (layout.capacities[link] for link in layout.resources(flow)), default=inf
            )
            if most < inf or flow.parent is None:
                found[unknown[-1]] = most
            else:
                unknown.append(flow.parent)
        found.update(dict.fromkeys(unknown, found[unknown[-1]]))
    return found


def default_step(layout: Layout, routes: Mapping[str, Sequence[str]]) -> float:
    """Half the bound 2 / (kappa Y Z) under which the synchronous algorithm is proved to converge.

    `routes` gives each flow's links after merging. Delays are not covered by the proof, so this is a guess.
    """
    if not layout.flows:
        return 1.0
    children = Counter(flow.parent for flow in layout.flows.values())
    sharers = Counter(link for route in routes.values() for link in route)
    most_prices = max(
        len(routes[name]) + children[name] + (flow.parent is not None) for name, flow in layout.flows.items()
    )
    # A relay price ties two flows together.
    most_flows = max([2, *sharers.values()])
    kappa = max(_inverse_curvature(layout.flows[name].utility, most) for name, most in reach(layout).items())
    return min(max(1 / (kappa * max(most_prices, 1) * most_flows), 1 / _STEP_RANGE), _STEP_RANGE)


def _inverse_curvature(utility: Utility, rate: float) -> float:
    """1 / -U'', which is largest at the highest rate for every kind of utility."""
    return max(rate / max(utility.curvature(rate) * utility.marginal(rate), 1e-200), 1e-200)
