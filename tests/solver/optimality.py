"""Awkward random scenarios, and a check of a solution that uses none of the solver's code."""

import math
import random

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.feasibility import least_rates
from overlayd.solver.quality import link_loads

UTILITIES = [
    {"kind": "log"},
    {"kind": "log1p"},
    *({"kind": "power", "exponent": exponent} for exponent in (0.1, 0.5, 0.9)),
    *({"kind": "alpha", "alpha": alpha} for alpha in (0.1, 0.5, 1, 2, 4, 8)),
]


def awkward_scenario(seed, most_flows=25, utilities=UTILITIES, weight_decades=3):
    """Capacities from kbit/s to 100 Gbit/s, any utilities, and some links that minimum rates fill."""
    draw = random.Random(seed)
    low = draw.uniform(3, 11)
    span = draw.choice([(3, 11), (low, min(low + 1, 11))])
    kinds = draw.sample(utilities, draw.choice([1, 2, len(utilities)]))
    count = draw.randint(1, most_flows)
    capacities = {
        f"l{i}": float(f"{10 ** draw.uniform(*span):.2g}") for i in range(draw.randint(1, 2 * count))
    }
    flows = {}
    for i in range(count):
        parent = draw.choice(list(flows)) if flows and draw.random() < 0.7 else None
        flows[f"f{i}"] = {
            "from": flows[parent]["to"] if parent else "source",
            "to": f"h{i}",
            "parent": parent,
            "route": draw.sample(list(capacities), min(len(capacities), draw.randint(0 if parent else 1, 4))),
            "min_rate": 10 ** draw.uniform(*span) / 10 if draw.random() < 0.2 else 0,
            "utility": draw.choice(kinds) | {"weight": 10 ** draw.uniform(-weight_decades, weight_decades)},
        }
    least = {name: flow["min_rate"] for name, flow in flows.items()}
    for name, flow in reversed(flows.items()):
        if flow["parent"]:
            least[flow["parent"]] = max(least[flow["parent"]], least[name])
        if draw.random() < 0.2:
            flow["max_rate"] = max(least[name], 10 ** draw.uniform(*span))
    for link, capacity in capacities.items():
        needs = [least[name] for name, flow in flows.items() if link in flow["route"]]
        if needs and all(needs) and draw.random() < 0.3:
            capacities[link] = sum(needs)
        elif sum(needs) >= capacity:
            capacities[link] = sum(needs) * draw.choice([1.001, 2])
    return make_scenario(
        {"links": {link: {"capacity": capacity} for link, capacity in capacities.items()}, "flows": flows}
    )


def with_bounds(scenario, seed):
    """Links of every kind, and on some flows bounds from barely feasible to far beyond reach."""
    draw = random.Random(seed)
    plan = scenario.model_dump(by_alias=True, exclude_defaults=True)
    on_off = {"kind": "on_off", "mean_on": 10 ** draw.uniform(-3, 0), "mean_off": 10 ** draw.uniform(-3, 0)}
    kinds = draw.sample([{}, {"packet_size": 64}, {"kind": "log"}, on_off], draw.choice([1, 1, 4]))
    for link in plan["links"].values():
        link |= {"degradation": draw.choice(kinds), "latency": draw.choice([0, 0.002])}
    links, capacities = make_scenario(plan).links, scenario.capacities
    floors = link_loads(scenario, least_rates(scenario, scenario.parents_first))
    for flow in plan["flows"].values():
        route = flow.get("route", ())
        for measure in ("delay", "degradation"):
            if route and all(floors[k] < 0.9999 * capacities[k] for k in route) and draw.random() < 0.3:
                loads = {k: floors[k] + (capacities[k] - floors[k]) * draw.uniform(0.01, 0.99) for k in route}
                level = sum(
                    links[k].degradation.as_seen_by(measure).value(loads[k], capacities[k]) for k in route
                )
                level *= draw.choice([1, 1, 1, 30, 1e4])
                latency = sum(links[k].latency for k in route) * (measure == "delay")
                flow[f"max_{measure}"] = min(max(latency + level, 1e-9), 1e6 if measure == "delay" else 1e18)
    return make_scenario(plan)


def _link_faults(scenario, solution, tolerance):
    """A link's price is what its load costs the bounds over it, and more only if it is full."""
    loads, capacities = solution.loads, solution.capacities
    delay_costs = dict.fromkeys(capacities, 0.0)
    for bound in scenario.bounds:
        price = solution.bound_prices.get((bound.flow, bound.measure))
        if price is None:
            continue
        if bound.level({link: load * (1 - 1e-9) for link, load in loads.items()}, capacities) > bound.room:
            yield f"the bound of {bound.flow} is broken"
        raised = {link: load + capacities[link] * 1e-7 for link, load in loads.items()}
        if price < 0 or (price > 0 and bound.level(raised, capacities) < bound.room * (1 - tolerance)):
            yield f"the bound of {bound.flow} is priced while slack"
        for link, kind in bound.degradations.items():
            delay_costs[link] += price and price * kind.slope(loads[link], capacities[link]) * 1e6
    for link, capacity in capacities.items():
        price, cost = solution.link_prices[link], delay_costs[link]
        if loads[link] > capacity * (1 + 1e-9) or price < 0:
            yield f"{link} is over capacity"
        if 0.01 < loads[link] < capacity * (1 - tolerance) and abs(price - cost) > 1e-3 * price:
            scale = min(
                flow.utility.marginal(solution.rates[name] / 1e6)
                + sum(solution.link_prices[other] for other in scenario.routes[name])
                + sum(solution.relay_prices[child] for child in scenario.children[name])
                for name, flow in scenario.flows.items()
                if name in solution.rates and link in scenario.routes[name]
            )
            if not cost or abs(price - cost) > tolerance * scale:
                yield f"{link} has price {price:g}, but is not full and costs {cost:g} in delay"


def optimality_faults(scenario, solution, tolerance=1e-5):
    """Where the solution breaks the Karush-Kuhn-Tucker conditions, each flow judged at its own scale.

    From the leaves up, this finds the range of relay prices that could balance each flow; the
    conditions hold if that range is never empty, and holds 0 wherever the parent does not bind.
    """
    rates, prices = solution.rates, solution.link_prices
    faults = list(_link_faults(scenario, solution, tolerance))
    offers = {}
    for name in reversed([name for name in scenario.parents_first if name in rates]):
        flow, rate = scenario.flows[name], rates[name]
        parent_rate = rates.get(flow.parent, math.inf)
        if not flow.min_rate <= rate <= min(parent_rate, flow.max_rate or math.inf) * (1 + 1e-9):
            faults.append(f"{name} is out of bounds")
        marginal = flow.utility.marginal(rate / 1e6)
        cost = sum(prices[link] for link in scenario.routes[name])
        below = [offers[child] for child in scenario.children[name] if child in offers]
        low = (marginal + sum(low for low, _ in below)) * (1 - tolerance) - cost
        high = (marginal + sum(high for _, high in below)) * (1 + tolerance) - cost
        if flow.max_rate and rate >= flow.max_rate * (1 - tolerance):
            low = -math.inf
        # Less than a hundredth of a bit per second counts as nothing.
        if rate <= flow.min_rate * (1 + tolerance) + 0.01:
            high = math.inf
        is_held = rate >= parent_rate * (1 - tolerance) - 0.01
        if high < 0 or (low > 0 and not is_held):
            faults.append(f"{name} at {rate:g} has marginal {marginal:g} and pays {cost:g}")
        offers[name] = (max(low, 0), max(high, 0)) if is_held else (0, 0)
    return faults
