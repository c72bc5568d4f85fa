"""Checks every link's capacity whenever a host has acted.

It excuses only what docs/explanations/prices.md lists under "The limits of the capacity guarantee".
"""

from collections import defaultdict
from math import inf

from overlayd.config.quantities import MEGABIT

ROUNDING = 1 + 1e-6
FALL_GRACE = 0.5
# Once an outage is over: for hosts to find each other again, and for a plan and its grants to get round.
NEWS_TIME = 2.5


class Overfull(AssertionError):
    pass


class Guard:
    def __init__(self, ordeal):
        self._ordeal = ordeal
        scenario = ordeal.scenario
        self.capacities = dict(scenario.capacities)
        # The bit/s that each unit of a rate puts on each link.
        self._costs = {name: dict.fromkeys(route, MEGABIT) for name, route in scenario.routes.items()}
        self._costs |= {name: topic.link_cost for name, topic in scenario.topics.items()}
        for name, mesh in scenario.meshes.items():
            for edge in mesh.edges:
                self._costs[name, *edge.pair] = dict.fromkeys(scenario.resources(edge), MEGABIT)
        self._rates = {}
        # By link and host.
        self._loads = defaultdict(dict)
        self._overfull = set()
        # By link: each earlier capacity, and until when it may still be in use.
        self._falls = defaultdict(list)
        # Until when a host may be acting on a plan that it cannot know to be over.
        self._astray_until = {}
        self._out_of_reach_at = {}
        self._outage_at = -inf
        self.checks = self.excused_checks = 0

    def resize(self, capacities):
        for link, capacity in capacities.items():
            if capacity < self.capacities[link]:
                self._falls[link].append([self.capacities[link], self._ordeal.time + FALL_GRACE])
        self.capacities = dict(capacities)
        self._check(capacities)

    def note_silence(self, name):
        """A host that has crashed or is frozen sends nothing."""
        self._note_rates(name, {})

    def note_action(self, host):
        controller, name = host.controller, host.name
        rates = {flow: owner.rate for flow, owner in controller.flows.items()}
        for topic, source in host.parts["topics"].allocation.sources.items():
            rates[topic] = source.rate
        for mesh, part in host.parts["meshes"].allocation.parts.items():
            for receiver, rate in part.outbound.items():
                rates[mesh, name, receiver] = rate
        if host.coordinator is not None:
            self.note_circumstances()
        self._note_rates(name, rates)

    def note_circumstances(self):
        """Call it also just before a fault ends."""
        ordeal, now = self._ordeal, self._ordeal.time
        planned = ordeal.planned_hosts()
        if ordeal.outages or not ordeal.has_coordinator():
            self._outage_at = now
            for name in filter(ordeal.is_out_of_reach, ordeal.names):
                self._out_of_reach_at[name] = now
        for name, at in self._out_of_reach_at.items():
            if name not in planned or self._astray_until.get(name, -inf) >= now:
                self._astray_until[name] = at + NEWS_TIME
        for fall in (fall for falls in self._falls.values() for fall in falls if fall[1] >= now):
            fall[1] = max(fall[1], self._outage_at + NEWS_TIME)

    def _note_rates(self, name, rates):
        self.checks += 1
        before, touched = self._rates.get(name, {}), ()
        if rates != before:
            self._rates[name] = rates
            touched = {link: 0.0 for traffic in (*before, *rates) for link in self._costs[traffic]}
            for traffic, rate in rates.items():
                for link, cost in self._costs[traffic].items():
                    touched[link] += cost * rate
            for link, load in touched.items():
                self._loads[link][name] = load
        if touched or self._overfull:
            self._check(touched)

    def _check(self, links):
        self._overfull = {
            link
            for link in (*links, *self._overfull)
            if sum(self._loads[link].values()) > self.capacities[link] * ROUNDING
        }
        if not self._overfull:
            return
        self.excused_checks += 1
        self.note_circumstances()
        now = self._ordeal.time
        for link in sorted(self._overfull):
            loads = self._loads[link]
            answerable = sum(load for name, load in loads.items() if self._astray_until.get(name, -inf) < now)
            limit = max([self.capacities[link], *(old for old, until in self._falls[link] if until >= now)])
            if answerable > limit * ROUNDING:
                shares = ", ".join(f"{load:,.0f} from {name}" for name, load in loads.items() if load)
                raise Overfull(f"at {now:.3f} s, {link} has room for {limit:,.0f} and carries {shares}")
