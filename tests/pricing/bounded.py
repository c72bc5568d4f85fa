"""Random scenarios with bounds."""

from random import Random

from overlayd.config.scenario.checks import make_scenario
from overlayd.solver.generate import random_scenario

KINDS = (
    {},
    {"kind": "mm1", "packet_size": 9000},
    {"kind": "log"},
    {"kind": "on_off", "mean_on": 0.02, "mean_off": 0.005},
)


def bounded_scenario(hosts, seed, kind=0, **options):
    """About half the flows have a bound, which their links would reach at 10 to 99% of their capacity."""
    draw = Random(seed)
    plain = random_scenario(hosts, seed, domains=3, routers_per_domain=8, **options)
    data = plain.model_dump(by_alias=True, exclude_none=True)
    for link in data["links"].values():
        link["degradation"] = KINDS[kind]
    links = make_scenario(data).links
    for flow in data["flows"].values():
        if draw.random() < 0.5:
            fill, route = draw.choice((0.1, 0.3, 0.6, 0.9, 0.99)), [links[name] for name in flow["route"]]
            level = sum(link.degradation.value(fill * link.capacity, link.capacity) for link in route)
            if kind < 2:
                flow["max_delay"] = level + sum(link.latency for link in route)
            else:
                flow["max_degradation"] = level
    return make_scenario(data)
