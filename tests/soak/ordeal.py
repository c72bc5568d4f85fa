"""One seeded run: an overlay meets overlapping faults, is healed, and must then settle on the optimum."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from heapq import heappop, heappush
from random import Random

from overlayd.model.scenario import Scenario
from overlayd.model.timeline import phases
from overlayd.model.tuning import ControlSettings
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from tests.soak.faults import FAULTS, OUTAGES
from tests.soak.guard import Guard
from tests.soak.optimum import Optimum
from tests.soak.unsteady import Unsteady
from tests.soak.workloads import mixed_overlay

# Solving costs more than a run, so neighbouring seeds share an overlay.
SEEDS_PER_OVERLAY = 10
FAULTS_BEGIN_WITHIN = 4.0
# A blink, about the time to an eviction, well past it, about a lease, and past that.
LENGTHS = ((0.01, 0.5), (0.6, 1.6), (1.6, 3.0), (3.0, 5.0), (5.0, 7.0))
MOST_DRIFT = 0.04
HEALING_LIMIT = 40.0
SAMPLE_GAP, GOOD_SAMPLES = 0.25, 5


class Unsettled(AssertionError):
    pass


@lru_cache(1)
def _optimum(overlay):
    return Optimum(Scenario.model_validate(mixed_overlay(Random(overlay))))


class Ordeal(Simulation):
    """Loss, duplication, reordering and drift last throughout."""

    def __init__(self, seed):
        self._overlay = seed // SEEDS_PER_OVERLAY
        self._content = mixed_overlay(Random(self._overlay))
        self._draw = draw = Random(f"faults {seed}")
        latency = draw.uniform(0.002, 0.02)
        self.weather = Conditions(
            latency, latency * draw.random(), draw.uniform(0, 0.1), draw.uniform(0, 0.1)
        )
        control = ControlSettings(owner=draw.choice(["sender", "sender", "receiver"]))
        super().__init__(Scenario.model_validate(self._content), control, self.weather, seed)
        self.names = list(self.network.hosts)
        self.story = []
        # The faults in force.
        self.cuts, self.amendments = Counter(), []
        self.outages = self.storms = 0
        self.guard = Guard(self)
        self._planned = set(self.names)
        for name in self.names:
            self._unsettle(name)
        self.network.filter = lambda source, receiver, _: not self.cuts.get((source.host, receiver))

    def suffer(self):
        draw, agenda = self._draw, []
        for _ in range(draw.randint(3, 6)):
            length = draw.uniform(*draw.choice(LENGTHS))
            heappush(agenda, (draw.uniform(0, FAULTS_BEGIN_WITHIN), length, draw.choice(FAULTS), None))
        while agenda:
            time, length, fault, begun = heappop(agenda)
            self.run_until(time)
            self.guard.note_circumstances()
            if begun is not None:
                next(begun, None)
                self.outages -= fault in OUTAGES
            elif self.running():
                self.outages += fault in OUTAGES
                begun = fault(self, draw)
                self.story.append(f"{time:.3f} to {time + length:.3f} s: {next(begun)}")
                heappush(agenda, (time + length, length, fault, begun))
            self.guard.note_circumstances()

    def settle(self, limit=HEALING_LIMIT):
        """The seconds until the optimum was reached, to stay."""
        healed_at, good, optimum = self.time, 0, _optimum(self._overlay)
        while good < GOOD_SAMPLES:
            self.run_until(self.time + SAMPLE_GAP)
            shortcoming = optimum.shortcoming(self.state())
            good = 0 if shortcoming else good + 1
            if shortcoming and self.time > healed_at + limit:
                raise Unsettled(f"{limit:g} s after the last fault, {shortcoming}")
        return self.time - healed_at - (GOOD_SAMPLES - 1) * SAMPLE_GAP

    def running(self):
        return [name for name, host in self.network.hosts.items() if not host.is_frozen]

    def has_coordinator(self):
        """One that has just restarted waits for its members before it plans."""
        host = self.network.hosts.get(self.coordinator)
        return host is not None and not host.is_frozen and host.host.coordinator.plans > 0

    def planned_hosts(self):
        """Those of the latest plan that any coordinator has made."""
        if self.has_coordinator():
            self._planned = self.network.hosts[self.coordinator].host.coordinator.handout.sent
        return self._planned

    def is_out_of_reach(self, name):
        """Of the coordinator, and not through being frozen itself."""
        is_cut = self.cuts.get((name, self.coordinator)) or self.cuts.get((self.coordinator, name))
        return bool(is_cut or self.storms) or not self.has_coordinator()

    def crash(self, name):
        super().crash(name)
        self.guard.note_silence(name)

    def restart(self, name, snapshot=None):
        self.network.start(replace(self._settings(name), charter=replace(self._charter, snapshot=snapshot)))
        self._unsettle(name)

    def freeze(self, name):
        self.network.hosts[name].is_frozen = True
        self.guard.note_silence(name)

    def thaw(self, name):
        """Its timers run before it reads anything, which is the worse order."""
        self.network.hosts[name].is_frozen = False
        self.network.act(name, lambda _: None)
        self.network.act(name, Unsteady.read_backlog)
        if name == self.coordinator:
            self.reload()

    def reload(self):
        """Gives the coordinator the amended scenario, as an operator would."""
        latest = {event.get("link") or event["stop"]: event for event in self.amendments}
        events = [event | {"at": 0} for event in latest.values()]
        scenario = Scenario.model_validate(self._content | {"events": events})
        self._charter = replace(self._charter, scenario=scenario)
        self.guard.resize(next(phases(scenario))[1].capacities)
        if self.coordinator in self.running():
            self.network.act(self.coordinator, lambda host: host.coordinator.recharter(self._charter))

    def _unsettle(self, name):
        hosts, pace = self.network.hosts, 1 + self._draw.uniform(-MOST_DRIFT, MOST_DRIFT)
        hosts[name] = Unsteady(hosts[name], pace, self.network.now, self.guard.note_action)
