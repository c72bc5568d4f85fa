"""One seeded run of a scenario, without data. After its faults it must settle on the optimum."""

from dataclasses import replace
from functools import lru_cache
from random import Random

from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.timeline import phases
from overlayd.sim.simulation import Simulation
from tests.soak.faults import SCENARIO_FAULTS
from tests.soak.guard import Guard
from tests.soak.hardship import HEALING_LIMIT, Hardship, Unsettled
from tests.soak.optimum import Optimum
from tests.soak.workloads import mixed_overlay

# Solving costs more than a run, so neighbouring seeds share an overlay.
SEEDS_PER_OVERLAY = 10
MOST_LOSS, MOST_DRIFT = 0.1, 0.04
SAMPLE_GAP, GOOD_SAMPLES = 0.25, 5


@lru_cache(1)
def _optimum(overlay):
    return Optimum(make_scenario(mixed_overlay(Random(overlay))))


class Ordeal(Hardship, Simulation):
    def __init__(self, seed):
        Hardship.__init__(self, seed, SCENARIO_FAULTS, MOST_LOSS, MOST_DRIFT)
        self._overlay = seed // SEEDS_PER_OVERLAY
        self._content = mixed_overlay(Random(self._overlay))
        control = ControlSettings(owner=self._draw.choice(["sender", "sender", "receiver"]))
        Simulation.__init__(self, make_scenario(self._content), control, self.weather, seed)
        self.amendments = []
        self.guard = Guard(self)
        self._planned = set(self.network.hosts)
        self.expose()

    def note_circumstances(self):
        self.guard.note_circumstances()

    def note_action(self, host):
        self.guard.note_action(host)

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

    def tally(self):
        """How many checks were made, and how many of them excused."""
        return self.guard.checks, self.guard.excused_checks

    def has_coordinator(self):
        """One that has just restarted waits for its members before it plans."""
        host = self.network.hosts.get(self.coordinator)
        return host is not None and not host.is_frozen and host.host.coordinator.plans > 0

    def planned_hosts(self):
        """Those of the latest plan that any coordinator has made."""
        if self.has_coordinator():
            self._planned = self.network.hosts[self.coordinator].host.coordinator.share_sender.sent
        return self._planned

    def is_out_of_reach(self, name):
        """Of the coordinator, and not through being frozen itself."""
        is_cut = self.cuts.get((name, self.coordinator)) or self.cuts.get((self.coordinator, name))
        return bool(is_cut or self.storms) or not self.has_coordinator()

    def crash(self, name):
        super().crash(name)
        self.guard.note_silence(name)

    def restart(self, name, snapshot=None):
        self.network.start(
            replace(
                self._settings(name), coordinator_config=replace(self._coordinator_config, snapshot=snapshot)
            )
        )
        self.unsettle(name)

    def freeze(self, name):
        super().freeze(name)
        self.guard.note_silence(name)

    def thaw(self, name):
        super().thaw(name)
        if name == self.coordinator:
            self.reload()

    def reload(self):
        """Gives the coordinator the amended scenario, as an operator would."""
        latest = {event.get("link") or event["stop"]: event for event in self.amendments}
        events = [event | {"at": 0} for event in latest.values()]
        scenario = make_scenario(self._content | {"events": events})
        self._coordinator_config = replace(self._coordinator_config, scenario=scenario)
        self.guard.resize(next(phases(scenario))[1].capacities)
        if self.coordinator in self.running():
            self.network.act(
                self.coordinator, lambda host: host.coordinator.reconfigure(self._coordinator_config)
            )
