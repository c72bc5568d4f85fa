"""A host that returns after it may have been evicted must not use its old grants."""

import pytest

from overlayd.cluster.rejoin import LONGEST_WAIT
from overlayd.config.quantities import MEGABIT
from overlayd.sim.simulation import Simulation
from tests.overlays import cut, members, near, scenario
from tests.soak.unsteady import Unsteady

SETTLED = {"r": 1e6, "fa": 4e6, "fb": 4e6}
# `a` is the delegate of the link that it shares with `b`.
OWNERS = ["a", "b"]


class Pausable(Simulation):
    def __init__(self):
        flows = {"r": ("root", "z", ["own"]), "fa": ("a", "x", ["shared"]), "fb": ("b", "y", ["shared"])}
        super().__init__(scenario({"own": 1, "shared": 8}, flows))
        hosts = self.network.hosts
        for name in OWNERS:
            hosts[name] = Unsteady(hosts[name], 1.0, self.network.now, self._check)
        self.run_until(1)

    def _check(self, _):
        running = [self.network.hosts[name] for name in OWNERS if not self.network.hosts[name].is_frozen]
        assert sum(flow.rate * MEGABIT for h in running for flow in h.controller.flows.values()) < 8.001e6

    def pause(self, name, length):
        self.network.hosts[name].is_frozen = True
        self.run_until(self.time + length)
        self.network.hosts[name].is_frozen = False
        self.network.act(name, Unsteady.read_backlog)


@pytest.mark.parametrize("name", OWNERS)
def test_a_frozen_host_wakes_without_its_rates_whenever_the_eviction_falls(name):
    overlay = Pausable()
    for length in (*(0.9 + step / 25 for step in range(15)), 3, 6):
        overlay.pause(name, length)
        assert length < 3 or name not in members(overlay)
        overlay.run_until(overlay.time + 0.7)
        assert overlay.rates() == near(SETTLED)


@pytest.mark.parametrize("name", OWNERS)
@pytest.mark.parametrize("length", [2.1, 6])
def test_so_does_a_host_that_was_cut_off(name, length):
    overlay = Pausable()
    cut(overlay, (name, "*"), ("*", name))
    overlay.run_until(1 + length)
    assert name not in members(overlay)
    cut(overlay)
    overlay.run_until(overlay.time + 2)
    assert overlay.rates() == near(SETTLED)


def test_a_host_that_is_still_a_member_is_confirmed_without_a_new_plan():
    overlay = Pausable()
    coordinator = overlay.network.hosts["root"].coordinator
    plans = coordinator.plans
    overlay.pause("b", 0.65)
    assert overlay.rates()["fb"] == 0
    overlay.run_until(overlay.time + 0.1)
    assert (overlay.rates(), coordinator.plans) == (near(SETTLED), plans)


def test_a_short_pause_costs_nothing():
    overlay = Pausable()
    overlay.pause("b", 0.15)
    assert overlay.rates() == near(SETTLED)


@pytest.mark.parametrize("name", OWNERS)
def test_without_a_coordinator_the_delegates_word_is_enough(name):
    overlay = Pausable()
    overlay.crash("root")
    overlay.pause(name, 2)
    assert overlay.rates()[f"f{name}"] == 0
    overlay.run_until(overlay.time + LONGEST_WAIT + 0.2)
    assert overlay.rates() == near({"fa": 4e6, "fb": 4e6})
