"""One tree as the coordinator sees it when it picks a parent. Rates are in Mbit/s."""

from collections import Counter
from collections.abc import Mapping
from math import inf

from overlayd.cluster.roster import Member
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.streams.planner.tree import ROOT, Tree, subscription


class TreeView:
    def __init__(
        self,
        tree: Tree,
        members: Mapping[str, Member],
        capacities: Mapping[str, float],
        fan_out: Counter[str],
    ) -> None:
        """`fan_out` counts each host's children over all streams."""
        self.tree = tree
        self.children = tree.children()
        self._members = members
        self._capacities = capacities
        self._fan_out = fan_out
        # For each node with a sound path from the root: the rate that equal shares would give it, and the
        # number of hops. A mere guess from declared limits, which is all there is before a flow has run.
        self.rates = {ROOT: inf}
        self.depths = {ROOT: 0}
        self._taken: Counter[str] = Counter(move.parent for move in tree.moves.values())
        for parent, child in tree.edges():
            if self.is_staying(child) and child not in tree.moves:
                self._taken[parent] += 1
            if parent in self.rates and self.is_staying(child) and not self.is_cut_off(child):
                share = self.uplink(parent) / max(fan_out[tree.host(parent)], 1)
                self.rates[child] = min(self.rates[parent], share, self.intake(child))
                self.depths[child] = self.depths[parent] + 1

    def uplink(self, node: str) -> float:
        return self._capacities.get(uplink_of(self.tree.host(node)), inf)

    def intake(self, node: str) -> float:
        """The most that the host could take, whatever its parent."""
        asked = self._members[node].profile.subscribe.get(self.tree.stream)
        most = asked.max_rate if asked else None
        return min(self._capacities.get(downlink_of(node), inf), most or inf)

    def strength(self, node: str) -> float:
        """The most that the host could pass on to one child."""
        return min(self.uplink(node), self.intake(node))

    def is_last_choice(self, node: str) -> bool:
        """If the coordinator died as a relay, nobody would be left to find its children new parents."""
        return node != ROOT and self._members[node].is_coordinator

    def is_staying(self, node: str) -> bool:
        member = self._members[node]
        return subscription(member, self.tree.stream) is not None and not member.profile.leaving

    def has_max_delay(self, node: str) -> bool:
        asked = subscription(self._members[node], self.tree.stream)
        return asked is not None and asked.max_delay is not None

    def is_cut_off(self, node: str) -> bool:
        """Whether the host says that its parent has gone silent."""
        parent = self.tree.parents[node]
        return parent is not None and self.tree.host(parent) in self._members[node].suspects

    def free_slots(self, node: str) -> int:
        """Negative for a host that has too many children. A child that it cannot reach does not count."""
        member = self._members[self.tree.host(node)]
        unheard = len(member.suspects.intersection(self.children.get(node, ()))) if member.suspects else 0
        # A publisher with no children would publish to nobody.
        return max(member.profile.max_children, node == ROOT) - self._taken[node] + unheard

    def offer(self, node: str) -> float:
        """The rate that one more child could expect."""
        return min(self.rates[node], self.uplink(node) / (self._fan_out[self.tree.host(node)] + 1))

    def note_child(self, parent: str, former: str | None) -> None:
        self._taken[parent] += 1
        self._fan_out[self.tree.host(parent)] += 1
        if former is not None:
            self._taken[former] -= 1
