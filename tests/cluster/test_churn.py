"""Random comings and goings on a bad network. A failure names its seed, which replays it exactly."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from benchmarks import healing
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.sim.network import Conditions
from tests.simulated import COORDINATOR
from tests.streaming import Studio

NAMES = [f"s{number}" for number in range(8)]
STREAMS = {"live": "origin", "news": "s0"}


def start(studio, name, choose):
    studio.start(name, uplink=choose.choice([None, 2e6, 20e6]), max_children=choose.choice([1, 2, 4]))
    for stream, publisher in STREAMS.items():
        if name == publisher:
            studio.publish(name, stream)
        elif name != "origin":
            studio.subscribe(name, stream)


def disturb(studio, choose):
    name = choose.choice(["origin", *NAMES])
    action = choose.choice(["crash", "leave", "unsubscribe", "partition", "coordinator"])
    if name not in studio.hosts:
        start(studio, name, choose)
    elif action == "crash":
        studio.network.crash(name)
    elif action == "leave":
        studio.network.act(name, lambda host: host.leave())
        studio.run(choose.uniform(0, 1))
        studio.network.crash(name)
    elif action == "unsubscribe" and "live" in studio.hosts[name].parts["streams"].subscriptions:
        studio.network.act(name, lambda host: host.parts["streams"].unsubscribe("live"))
    elif action == "partition":
        other = choose.choice([COORDINATOR, "origin", *NAMES])
        studio.blocks = lambda source, receiver, _: (source.host, receiver) == (name, other)
    elif action == "coordinator":
        snapshot = studio.coordinator.snapshot() if choose.random() < 0.7 else None
        studio.network.crash(COORDINATOR)
        studio.run(choose.uniform(0, 1))
        studio.start(COORDINATOR, coordinator_config=CoordinatorConfig(snapshot=snapshot))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.long
def test_after_any_churn_everyone_is_fed_in_order_and_once(seed):
    choose = random.Random(seed)
    studio = Studio(Conditions(jitter=0.005, loss=0.03, duplication=0.02), seed)
    for name in ["origin", *NAMES]:
        start(studio, name, choose)
    for stream, publisher in STREAMS.items():
        studio.play(20, 300, stream=stream, host=publisher)
    for _ in range(20):
        studio.run(choose.choice([0.02, 0.2, 1.5]))
        disturb(studio, choose)
    studio.blocks = lambda *_: False
    for name in ["origin", *NAMES]:
        if name not in studio.hosts:
            start(studio, name, choose)
        elif name != "origin":
            studio.subscribe(name, "live")
    studio.run(12)
    studio.finish()
    for stream, publisher in STREAMS.items():
        for name in set(NAMES) - {publisher}:
            numbers = studio.numbers(name, stream=stream)
            assert numbers[-60:] == list(range(len(studio.sent[stream, 0])))[-60:], (name, stream)
            assert sum(later <= earlier for earlier, later in pairwise(numbers)) == 0, (name, stream)
        assert max(Counter(studio.parents(stream).values()).values()) <= 4
    assert not any(host.exchange.rejected["malformed"] for host in studio.hosts.values())


def test_rates_settle_on_the_optimum_of_the_healed_tree():
    result = healing.measure(60, seed=1)
    assert float(result["Efficiency then"].rstrip("%")) >= 99
    assert float(result["Settled again (s)"]) < 6
