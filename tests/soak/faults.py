"""What can go wrong. Each fault is a generator that does its harm, yields what it did, and then undoes it."""

from dataclasses import replace
from itertools import product

from tests.soak.workloads import LINKS

STORM_LOSS = 0.3


def crash(ordeal, draw):
    """The coordinator is twice as likely, and comes back with or without its state."""
    running = ordeal.running()
    name = draw.choice(running + [name for name in running if name == ordeal.coordinator])
    coordinator = ordeal.network.hosts[name].coordinator
    snapshot = coordinator.snapshot() if coordinator and draw.random() < 0.5 else None
    ordeal.crash(name)
    yield f"crash {name}{', state kept' if snapshot else ''}"
    ordeal.restart(name, snapshot)


def freeze(ordeal, draw):
    name = draw.choice(ordeal.running())
    ordeal.freeze(name)
    yield f"freeze {name}"
    ordeal.thaw(name)


def cut_one_way(ordeal, draw):
    sender, receiver = draw.sample(ordeal.names, 2)
    yield from _cut(ordeal, [(sender, receiver)], f"cut {sender} > {receiver}")


def partition(ordeal, draw):
    """One or two hosts cannot be heard by the rest, or cannot hear them, or both."""
    few = draw.sample(ordeal.names, draw.choice([1, 1, 2]))
    rest = [name for name in ordeal.names if name not in few]
    outward, inward = list(product(few, rest)), list(product(rest, few))
    word, pairs = draw.choice([("mute", outward), ("deafen", inward), ("isolate", outward + inward)])
    yield from _cut(ordeal, pairs, f"{word} {' and '.join(few)}")


def _cut(ordeal, pairs, description):
    ordeal.cuts.update(pairs)
    yield description
    ordeal.cuts.subtract(pairs)


def storm(ordeal, _):
    ordeal.storms += 1
    ordeal.network.conditions = replace(ordeal.weather, loss=STORM_LOSS)
    yield f"lose {STORM_LOSS:.0%}"
    ordeal.storms -= 1
    if not ordeal.storms:
        ordeal.network.conditions = ordeal.weather


def resize(ordeal, draw):
    link, factor = draw.choice(LINKS), draw.choice([0.4, 0.7, 3])
    event = {"link": link, "capacity": ordeal.scenario.capacities[link] * factor}
    yield from _amend(ordeal, event, f"resize {link} by {factor}")


def narrow(ordeal, draw):
    """Nobody is told."""
    name, factor = draw.choice(ordeal.names), draw.choice([0.03, 0.1, 0.3])
    ordeal.uplinks[name].capacity *= factor
    yield f"narrow the uplink of {name} by {factor}"
    ordeal.uplinks[name].capacity /= factor


def withdraw(ordeal, draw):
    """A host's user ends all that it offers and receives, and later asks for it again."""
    name = draw.choice(ordeal.names)
    ordeal.set_wishes(name, is_wanted=False)
    yield f"withdraw the wishes of {name}"
    ordeal.set_wishes(name, is_wanted=True)


def restart(ordeal, draw):
    name = draw.choice(ordeal.running())
    ordeal.stop(name)
    yield f"stop {name}"
    ordeal.restart(name)


def burst(ordeal, draw):
    ordeal.batch += (size := draw.choice([200, 2000]))
    yield f"publish {size} more at a time"
    ordeal.batch -= size


def stall(ordeal, draw):
    consumer = draw.choice(ordeal.consumers)
    if reader := consumer.reader:
        reader.is_stuck = True
    yield f"stall {consumer}"
    if reader:
        reader.is_stuck = False


def go_away(ordeal, draw):
    consumer = draw.choice(ordeal.consumers)
    consumer.is_away = True
    yield f"disconnect {consumer}"
    consumer.is_away = False


def stop(ordeal, draw):
    scenario = ordeal.scenario
    name = draw.choice([*scenario.flows, *scenario.topics, *scenario.topics, *scenario.meshes])
    yield from _amend(ordeal, {"stop": name}, f"stop {name}")


def _amend(ordeal, event, description):
    ordeal.amendments.append(event)
    ordeal.reload()
    yield description
    ordeal.amendments.remove(event)
    ordeal.reload()


# These keep news from travelling; the others are news.
OUTAGES = (crash, freeze, cut_one_way, partition, storm)
_COMMON = (crash, crash, freeze, freeze, cut_one_way, partition, partition, storm)
SCENARIO_FAULTS = (*_COMMON, resize, resize, stop, stop)
DATA_FAULTS = (*_COMMON, narrow, withdraw)
TOPIC_FAULTS = (*_COMMON, narrow, restart, restart, burst, burst, burst, stall, go_away)
