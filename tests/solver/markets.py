"""Tiny random scenarios with topics, and their best utility by brute force with none of the solver's code."""

import itertools
import math
import random

import numpy as np

UTILITIES = [{"kind": "log"}, {"kind": "log1p"}, *({"kind": "power", "exponent": e} for e in (0.3, 0.8))]


def tiny_plan(seed, with_flow=False):
    """Two topics on two hosts and a link, with heavy fixed costs and a handful of consumers."""
    draw = random.Random(seed)

    def topic():
        least = draw.choice([0, 2, 10])
        classes = {
            f"c{number}": {
                "host": draw.choice("ab"),
                "consumers": draw.randint(1, 4),
                "cost": draw.uniform(1, 10),
                "utility": draw.choice(UTILITIES) | {"weight": draw.uniform(0.5, 5)},
            }
            for number in range(2)
        }
        costs = {
            "host_cost": {host: draw.choice([0, 1, 15]) for host in "ab"},
            "link_cost": {"l": draw.choice([0, 2e4, 1e5, 1e5])},
        }
        return {
            "source": "s",
            "min_rate": least,
            "max_rate": least + draw.choice([5, 100]),
            "classes": classes,
        } | costs

    plan = {
        "hosts": {host: {"cpu": 10 ** draw.uniform(1.7, 3)} for host in "ab"},
        "links": {"l": {"capacity": draw.uniform(1e6, 4e6)}},
        "topics": {"t0": topic(), "t1": topic()},
    }
    if with_flow:
        flow = {"from": "s", "to": "a", "route": ["l"], "utility": {"weight": 10 ** draw.uniform(0, 2)}}
        plan["flows"] = {
            "f": flow | draw.choice([{}, {"max_delay": 0.01}, {"min_rate": 3e5, "max_rate": 9e5}])
        }
    return plan


def _costs(topic, counts):
    """Per message, on a, b and the link."""
    if not any(counts):
        return np.zeros(3)
    costs = []
    for host in "ab":
        here = [
            (n, spec)
            for n, spec in zip(counts, topic["classes"].values(), strict=True)
            if spec["host"] == host
        ]
        is_pruned = here and not any(n for n, _ in here)
        costs.append(0 if is_pruned else topic["host_cost"][host] + sum(n * spec["cost"] for n, spec in here))
    return np.array([*costs, topic["link_cost"]["l"]], dtype=float)


def _worth(topic, counts, rates):
    total = 0 * rates
    for count, spec in zip(counts, topic["classes"].values(), strict=True):
        utility = spec["utility"]
        shape = {"log": np.log, "log1p": np.log1p}.get(utility["kind"])
        if count:
            total = total + count * utility["weight"] * (
                shape(rates) if shape else rates ** utility["exponent"]
            )
    return total


def _limits(plan):
    """The link's is what the flow's bound allows."""
    capacity, flow = plan["links"]["l"]["capacity"], plan.get("flows", {}).get("f", {})
    if "max_delay" in flow:
        capacity *= flow["max_delay"] / (flow["max_delay"] + 9600 / capacity)
    return np.array([plan["hosts"]["a"]["cpu"], plan["hosts"]["b"]["cpu"], capacity])


def judge(plan, counts, rates):
    """The utility at each pair of rates, with the flow taking the rest; -inf if a rule is broken."""
    topics, limits = list(plan["topics"].values()), _limits(plan)
    used = sum(rate[..., None] * _costs(*pair) for *pair, rate in zip(topics, counts, rates, strict=True))
    is_kept, total = np.all(used <= limits * (1 + 1e-9), axis=-1), 0
    for topic, admitted, rate in zip(topics, counts, rates, strict=True):
        total = total + _worth(topic, admitted, rate)
        if any(admitted):
            is_kept &= (topic["min_rate"] <= rate) & (rate <= topic["max_rate"])
    for flow in plan.get("flows", {}).values():
        rest = np.clip(limits[2] - used[..., 2], 1e-9, flow.get("max_rate", math.inf))
        total = total + flow["utility"]["weight"] * np.log(rest / 1e6)
        is_kept &= rest >= flow.get("min_rate", 0) * (1 - 1e-9)
    return np.where(is_kept, total, -np.inf)


def brute_force(plan, points=40):
    """Every admission, at a grid of rates that reaches to the most that fits. The optimum is no less."""
    topics, limits = list(plan["topics"].values()), _limits(plan)
    ranges = (itertools.product(*(range(c["consumers"] + 1) for c in t["classes"].values())) for t in topics)
    best, grid = -math.inf, np.linspace(0.0, 1.0, points)
    for counts in itertools.product(*ranges):
        rates, left = [], limits
        for topic, admitted, steps in zip(topics, counts, (grid[:, None], grid), strict=True):
            costs, least = _costs(topic, admitted), max(topic["min_rate"], 1e-3)
            most = np.clip(np.min(left / np.maximum(costs, 1e-12), axis=-1), least, topic["max_rate"])
            rates.append(np.minimum(least + steps * (most - least), most))
            left = left - rates[-1][..., None] * costs
        best = max(best, judge(plan, counts, rates).max())
    return best
