"""A line for each half second of a run, to see why a figure is what it is. Rates are in Mbit/s."""

import asyncio
import re
from itertools import count

from benchmarks.shaped.networks import LEAST_PRICE
from benchmarks.shaped.recording import STEP, Recording
from overlayd.config.quantities import MEGABIT
from overlayd.testbed.shaped import ShapedTestbed

LEAST_QUEUE_SHOWN = 0.005


async def print_timeline(testbed: ShapedTestbed, recording: Recording) -> None:
    topology = testbed.network.topology
    names = {router.address: link for link, router in topology.routers.items()}
    names |= {gateway.address: f"gateway-{host}" for host, gateway in topology.gateways.items()}
    print(
        f"time | delivered/enacted: {' '.join(recording.scenario.flows)} | loss | queues, ms | priced links"
    )
    for step in count(1):
        now = step * STEP
        await asyncio.sleep(now - recording.now)
        state = await testbed.state()
        delivered = recording.rates(now - STEP, now)
        rates = (
            f"{delivered[name] / MEGABIT:.2f}/{state['flows'].get(name, {'rate': 0})['rate'] / MEGABIT:.2f}"
            for name in recording.scenario.flows
        )
        queues = (
            f"{link}={1000 * delay:.0f}"
            for link, delay in recording.readings[-1].delays.items()
            if delay >= LEAST_QUEUE_SHOWN
        )
        estimates = (
            f"{_scenario_name(name, names)}={link['capacity'] / MEGABIT:.2f}"
            for name, link in sorted(state.get("discovered_links", state["links"]).items())
            if link["price"] > LEAST_PRICE
        )
        loss = f"{recording.loss(now - STEP, now):4.0%}"
        print(
            f"{now:4.1f}", " ".join(rates), loss, " ".join(queues), " ".join(estimates), sep=" | ", flush=True
        )


def _scenario_name(discovered: str, names: dict[str, str]) -> str:
    """A link that was found at a router goes by that router's name in the scenario."""
    return names.get(re.sub(r"^hop:|@.*", "", discovered), discovered)
