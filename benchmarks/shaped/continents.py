"""Twelve daemons on three continents, told nothing: how soon and how closely they reach the optimum."""

from argparse import Namespace
from collections.abc import AsyncIterator
from itertools import product

import psutil

from benchmarks.shaped.overlay import running_overlay
from benchmarks.shaped.parts import Row, milliseconds, seconds
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.solver.solver import solve

HOSTS = {continent: [f"{continent}{number}" for number in range(4)] for continent in ("eu", "us", "as")}
# Seconds, within a continent and between two.
NEAR, FAR = 0.01, {("eu", "us"): 0.08, ("us", "as"): 0.15, ("eu", "as"): 0.25}
LOSS = 0.001
# In Mbit/s, low enough that two cores carry every daemon. A host's flows share its uplink, and all that
# leaves a continent shares that continent's. The long links limit nothing.
UPLINKS = {"eu0": 14, "eu1": 5, "us0": 8, "as0": 4}
OTHER_UPLINK, LONG_LINK = 10, 100
CONTINENT_UPLINKS = {"eu": 10, "us": 5, "as": 3}
# Each flow's ends and its parent: a tree to every host, and three flows that compete with it.
FLOWS = {
    "eu1": ("eu0", "eu1", None),
    "us0": ("eu0", "us0", None),
    "as0": ("eu0", "as0", None),
    "eu2": ("eu1", "eu2", "eu1"),
    "eu3": ("eu1", "eu3", "eu1"),
    "us1": ("us0", "us1", "us0"),
    "us2": ("us0", "us2", "us0"),
    "us3": ("us0", "us3", "us0"),
    "as1": ("as0", "as1", "as0"),
    "as2": ("as0", "as2", "as0"),
    "as3": ("as1", "as3", "as1"),
    "us-eu": ("us1", "eu2", None),
    "us-as": ("us2", "as3", None),
    "as-eu": ("as2", "eu3", None),
}
GOOD_EFFICIENCY = 0.93
# Seconds: a run, the start of its steady part, and each step of its course.
DURATION, STEADY_FROM, STEP = 30.0, 10.0, 2


def three_continents(scale: float = 1.0) -> Scenario:
    unit = scale * 1e6
    links = {f"{name}-out": {"capacity": unit * rate} for name, rate in CONTINENT_UPLINKS.items()}
    routes = {}
    for here, there in product(HOSTS, repeat=2):
        round_trip = FAR.get((here, there)) or FAR.get((there, here), NEAR)
        links[f"{here}-{there}"] = {"capacity": unit * LONG_LINK, "latency": round_trip / 2, "loss": LOSS}
        routes[here, there] = [f"{here}-out"] * (here != there) + [f"{here}-{there}"]
    homes = {host: continent for continent, hosts in HOSTS.items() for host in hosts}
    return make_scenario(
        {
            "hosts": {host: {"uplink": unit * UPLINKS.get(host, OTHER_UPLINK)} for host in homes},
            "links": links,
            "flows": {
                name: {"from": sender, "to": to, "parent": parent, "route": routes[homes[sender], homes[to]]}
                for name, (sender, to, parent) in FLOWS.items()
            },
            "paths": [
                {"from": HOSTS[here], "to": HOSTS[there], "route": route}
                for (here, there), route in routes.items()
            ],
        }
    )


async def continents(settings: Namespace) -> AsyncIterator[Row]:
    scenario, end = three_continents(settings.scale), settings.duration or DURATION
    optimum, start = solve(scenario).rates, min(STEADY_FROM, end / 2)
    for _ in range(settings.runs):
        async with running_overlay(scenario, settings) as (network, recording):
            # Each call gives the share since the one before.
            psutil.cpu_percent()
            await recording.extend(network, end)
            busy = psutil.cpu_percent()
        course = (recording.efficiency(optimum, at - STEP, at) for at in range(STEP, int(end) + 1, STEP))
        yield {
            f"{GOOD_EFFICIENCY:.0%} after (s)": seconds(
                recording.time_to_good(optimum, 0.0, end, GOOD_EFFICIENCY)
            ),
            f"Efficiency from {start:g} s": f"{recording.efficiency(optimum, start, end):.1%}",
            "Queueing, 95% (ms)": milliseconds(recording.queueing(start, end)),
            "Queueing, whole run": milliseconds(recording.queueing(0.0, end)),
            "Dropped": f"{recording.loss(start, end):.2%}",
            "Machine busy": f"{busy:.0f}%",
            f"Efficiency every {STEP} s (%)": " ".join(f"{100 * reached:.0f}" for reached in course),
        }
