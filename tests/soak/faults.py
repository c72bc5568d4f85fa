"""One seeded run: an overlay meets faults, is healed, and must then settle on the optimum."""

import math
from collections import Counter
from random import Random

from overlayd.model.quantities import MEGABIT
from overlayd.plan.solver import solve
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from tests.soak.workloads import mixed_scenario

FAULTS_FOR = 10.0
HEALING_LIMIT = 40.0
# A restarted coordinator may wait 5 s before it plans.
FALL_GRACE = 6.0
EVICTED_AFTER, WAKING_GRACE = 1.0, 1.5
MOST_DRIFT = 0.04


class Unsteady:
    """A host whose clock runs fast or slow, and which can be paused. Datagrams wait for it meanwhile."""

    def __init__(self, host, pace, now):
        self.paused_until = 0.0
        self._host, self._pace, self._began_at, self._now = host, pace, now, now
        self._unread = []

    def __getattr__(self, name):
        return getattr(self._host, name)

    @property
    def is_paused(self):
        return self._now < self.paused_until

    @property
    def deadline(self):
        if self.is_paused:
            return self.paused_until
        return self._began_at + (self._host.deadline - self._began_at) / self._pace

    def advance(self, now):
        self._now = now
        if not self.is_paused:
            self._host.advance(self._began_at + (now - self._began_at) * self._pace)
            while self._unread:
                self._host.receive_all(*self._unread.pop(0))

    def receive_all(self, datagrams, source):
        self._unread.append((datagrams, source)) if self.is_paused else self._host.receive_all(
            datagrams, source
        )

    def transmit(self):
        return [] if self.is_paused else self._host.transmit()


class Ordeal(Simulation):
    def __init__(self, seed):
        self._draw = draw = Random(seed)
        latency = draw.uniform(0.002, 0.02)
        rough = Conditions(latency, latency * draw.random(), draw.uniform(0, 0.1), draw.uniform(0, 0.1))
        super().__init__(mixed_scenario(draw), conditions=rough, seed=seed)
        self.story = []
        self._cut = set()
        self._faulty_until, self._woken_at = 0.0, -math.inf
        (mesh,) = self.scenario.meshes.values()
        self._edge_links = {edge.pair: self.scenario.resources(edge) for edge in mesh.edges}
        for name in self.network.hosts:
            self._unsettle(name)
        self.network.filter = lambda source, receiver, _: (source.host, receiver) not in self._cut
        self.network.observer = self._check_capacities

    def suffer(self):
        """One fault at a time, each undone before the next begins."""
        draw, names = self._draw, list(self.network.hosts)
        while self.time < FAULTS_FOR:
            self.run_until(self.time + draw.uniform(0.1, 2))
            fault, length = (
                draw.choice([self._crash, self._pause, self._partition]),
                draw.choice([0.3, 1.5, 6]),
            )
            name, other = draw.sample(names, 2)
            self.story.append(f"{fault.__name__[1:]} {name} ({other}) at {self.time:.2f} s for {length} s")
            self._faulty_until = self.time + length
            undo = fault(name, other, length)
            self.run_until(self.time + length)
            undo()

    def settle(self):
        """The seconds that it took."""
        healed_at, best = self.time, solve(self.scenario, self.situation).utility
        # As much as every log utility would lose at 99% of its rate.
        weights = [
            kind.utility.weight for kind in (*self.scenario.flows.values(), *self.scenario.meshes.values())
        ]
        while (reached := self.state()["utility"] or -math.inf) < best + math.log(0.99) * sum(weights):
            assert self.time < healed_at + HEALING_LIMIT, (
                f"utility {reached:.4f} of {best:.4f} after {self.story}"
            )
            self.run_until(self.time + 0.5)
        return self.time - healed_at

    def _unsettle(self, name):
        pace = 1 + self._draw.uniform(-MOST_DRIFT, MOST_DRIFT)
        self.network.hosts[name] = Unsteady(self.network.hosts[name], pace, self.network.now)

    def _crash(self, name, _, __):
        def undo():
            self.restart(name)
            self._unsettle(name)

        self.crash(name)
        return undo

    def _pause(self, name, _, length):
        self.network.hosts[name].paused_until = self.network.now + length
        self.network.act(name, lambda _: None)
        if length > EVICTED_AFTER:
            self._woken_at = self.time + length - 1e-3
        return lambda: None

    def _partition(self, name, other, _):
        self._cut.add((name, other))
        return self._cut.clear

    def _loads(self):
        """What the running hosts may send."""
        scenario, loads = self.scenario, Counter()
        for name, host in self.network.hosts.items():
            if getattr(host, "is_paused", False):
                continue
            for flow, owner in host.controller.flows.items():
                loads.update(dict.fromkeys(scenario.routes[flow], owner.rate * MEGABIT))
            for topic, source in host.controller.sources.items():
                loads.update(
                    {link: bits * source.rate for link, bits in scenario.topics[topic].link_cost.items()}
                )
            for part in host.meshes.parts.values():
                for receiver, rate in part.outbound.items():
                    loads.update(dict.fromkeys(self._edge_links[name, receiver], rate * MEGABIT))
        return loads

    def _check_capacities(self):
        for link, load in self._loads().items():
            if load > self.situation.capacities[link] * (1 + 1e-6) and not self._is_excused(link, load):
                raise AssertionError(f"{link} carries {load:.0f} at {self.time:.3f} s after {self.story}")

    def _is_excused(self, link, load):
        """The limits that docs/failures.md gives."""
        if 0 <= self.time - self._woken_at < WAKING_GRACE:
            return True
        falls = [event.at for event in self.scenario.events if event.link == link and event.at <= self.time]
        # A fall is news that has to travel, which a fault can hold up.
        is_news = bool(falls) and self.time < max(*falls, self._faulty_until) + FALL_GRACE
        return is_news and load <= self.scenario.capacities[link] * (1 + 1e-6)


def run_seed(seed):
    ordeal = Ordeal(seed)
    ordeal.suffer()
    return ordeal.settle()
