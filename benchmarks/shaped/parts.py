"""The experiments. Each gives the rows of one table."""

import math
from argparse import Namespace
from collections.abc import AsyncIterator
from itertools import product

import psutil

from benchmarks.shaped.bursts import bursts
from benchmarks.shaped.networks import NETWORKS, one_link
from benchmarks.shaped.overlay import bare_network, running_overlay
from benchmarks.shaped.recording import Recording
from benchmarks.shaped.tcp import tcp_relays
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Flow, Scenario
from overlayd.solver.solver import solve
from overlayd.testbed.network import Network

Row = dict[str, str]

# Seconds, unless --duration says otherwise.
SETTLING_RUNS = {"one-link": 30.0, "five-flows": 30.0, "random": 60.0}
CAPACITY_PHASE = 20.0
BESIDE_TCP = 30.0
BOUNDED_RUN = 40.0
NEVER = 1e6
RELAYS = ("blocking", "dropping")


async def settling(settings: Namespace) -> AsyncIterator[Row]:
    """From knowing nothing to the optimum."""
    for name, scenario, duration in _tree_runs(settings):
        async with running_overlay(scenario, settings) as (network, recording):
            row = await _measure_tree(name, "overlayd", network, recording, duration)
        yield row


async def relays(settings: Namespace) -> AsyncIterator[Row]:
    """The same trees, made of TCP connections."""
    for name, scenario, duration in _tree_runs(settings):
        for congestion, way in product(settings.congestion or ["cubic", "bbr"], settings.relays):
            kind = f"{congestion.upper()} relays, {way}"
            with bare_network(scenario, settings) as network:
                async with tcp_relays(network, scenario, congestion, drops=way == "dropping"):
                    recording = Recording(scenario, network.read())
                    row = await _measure_tree(name, kind, network, recording, duration)
            yield row


async def capacity(settings: Namespace) -> AsyncIterator[Row]:
    """The link that is worth most halves, and later returns."""
    phase = settings.duration or CAPACITY_PHASE
    cut_at, back_at, end = phase, 2 * phase, 3 * phase
    for name in settings.networks or ["five-flows"]:
        scenario = NETWORKS[name](settings)
        optimum = solve(scenario)
        link = max(optimum.link_prices, key=lambda link: optimum.link_prices[link] * optimum.capacities[link])
        full = scenario.links[link]
        narrowed = scenario.links | {link: full.model_copy(update={"capacity": full.capacity / 2})}
        optimum_halved = solve(make_scenario({"links": narrowed, "flows": scenario.flows}))
        async with running_overlay(scenario, settings) as (network, recording):
            for share, until in ((1, cut_at), (0.5, back_at), (1, end)):
                network.set_capacity(link, share * full.capacity)
                await recording.extend(network, until)
        yield {
            "Network": name,
            "Link": link,
            "Efficiency before": f"{recording.efficiency(optimum.rates, cut_at * 0.75, cut_at):.1%}",
            "Drained after (s)": seconds(recording.time_to_drain(link, cut_at, back_at)),
            "Efficiency halved": f"{recording.efficiency(optimum_halved.rates, 1.25 * cut_at, back_at):.1%}",
            "Queueing halved, 95% (ms)": milliseconds(recording.queueing(1.25 * cut_at, back_at)),
            "90% regained after (s)": seconds(recording.time_to_good(optimum.rates, back_at, end)),
        }


async def beside_tcp(settings: Namespace) -> AsyncIterator[Row]:
    """One flow and one transfer, between other hosts, share a link."""
    together = settings.duration or BESIDE_TCP
    head_start, alone = together / 3, one_link(settings.capacity)
    start, end = head_start + together / 3, head_start + together
    transfer = make_scenario(
        {
            "links": alone.links,
            "flows": {"tcp": Flow.model_validate({"from": "c", "to": "d", "route": ["l"]})},
        }
    )
    # As a flow that the daemons never start, the transfer gets its route and its counter.
    scenario = make_scenario({"links": alone.links, "flows": alone.flows | transfer.flows})
    for congestion, first in product(settings.congestion or ["cubic", "bbr"], settings.first):
        starts = {"f": head_start if first == "tcp" else 0.0, "tcp": NEVER}
        async with running_overlay(scenario, settings, starts) as (network, recording):
            await recording.extend(network, 0.0 if first == "tcp" else head_start)
            async with tcp_relays(network, transfer, congestion):
                await recording.extend(network, end)
        rates = recording.rates(start, end)
        yield {
            "TCP": congestion.upper(),
            "First": first,
            "overlayd's share": f"{rates['f'] / settings.capacity:.0%}",
            "TCP's share": f"{rates['tcp'] / settings.capacity:.0%}",
            "Loss": f"{recording.loss(start, end):.2%}",
            "Queueing, median (ms)": milliseconds(recording.queueing(start, end, 50)),
        }


async def delay_bound(settings: Namespace) -> AsyncIterator[Row]:
    """A slow flow shares a link with a bulk flow, and with outside bursts as fast as the link."""
    end = settings.duration or BOUNDED_RUN
    start = end / 4
    for max_delay in (None, *settings.max_delays):
        flows = {
            "bounded": {"from": "a", "to": "b", "max_rate": settings.capacity / 10, "max_delay": max_delay},
            "bulk": {"from": "c", "to": "d"},
            "outside": {"from": "e", "to": "f"},
        }
        routed = {name: flow | {"route": ["l"]} for name, flow in flows.items()}
        scenario = make_scenario({"links": one_link(settings.capacity).links, "flows": routed})
        async with (
            running_overlay(scenario, settings, {"outside": NEVER}) as (network, recording),
            bursts(network, "e", "f", settings.capacity, settings.seed),
        ):
            await recording.extend(network, end)
        yield {
            "Bound (ms)": "none" if max_delay is None else milliseconds(max_delay),
            "Mean queueing (ms)": milliseconds(recording.mean_queueing("l", start, end)),
            "Queueing, 95% (ms)": milliseconds(recording.queueing(start, end)),
        } | {
            f"{name} (Mbit/s)": f"{rate / MEGABIT:.2f}" for name, rate in recording.rates(start, end).items()
        }


def _tree_runs(settings: Namespace) -> list[tuple[str, Scenario, float]]:
    return [
        (name, NETWORKS[name](settings), settings.duration or SETTLING_RUNS[name])
        for name in settings.networks or ["five-flows", "random"]
    ]


async def _measure_tree(name: str, carrier: str, network: Network, recording: Recording, end: float) -> Row:
    # Each call gives the share since the one before. Near 100%, a run measures the machine, not the links.
    psutil.cpu_percent()
    await recording.extend(network, end)
    busy = psutil.cpu_percent()
    optimum = solve(recording.scenario).rates
    good_at = recording.time_to_good(optimum, 0.0, end)
    # The steady figures take in at least half of the run, however late it became good.
    start = min(good_at, end / 2)
    worst = min(recording.rates(start, end).values())
    return {
        "Network": name,
        "Carried by": carrier,
        "90% after (s)": seconds(good_at),
        "Efficiency": f"{recording.efficiency(optimum, start, end):.1%}",
        "Worst receiver (Mbit/s)": f"{worst / MEGABIT:.2f} of {min(optimum.values()) / MEGABIT:.2f}",
        "Loss": f"{recording.loss(start, end):.2%}",
        "Queueing, 95% (ms)": milliseconds(recording.queueing(start, end)),
        "Loss, whole run": f"{recording.loss(0.0, end):.2%}",
        "Queueing, whole run": milliseconds(recording.queueing(0.0, end)),
        "Machine busy": f"{busy:.0f}%",
    }


def seconds(time: float) -> str:
    return f"{time:.1f}" if time < math.inf else "never"


def milliseconds(time: float) -> str:
    return f"{1000 * time:.1f}"
