"""What measured flows have shown of hosts' limits, for choosing parents. Rates are in Mbit/s."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import inf

from overlayd.cluster.roster import Member
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.streams.planner.reparenting import is_held_by_links
from overlayd.streams.planner.tree import Tree

FULL = 0.9
# An estimate dips this far while its link drains.
SAME_LIMIT = 0.5
PARENTS_REMEMBERED = 4


class ObservedLimits:
    def __init__(self) -> None:
        self.is_enabled = False
        self._uplinks: dict[str, float] = {}
        # For each host, all that it took in if the path from a parent held it back; the present parent last.
        self._intakes: dict[str, dict[str, float]] = {}

    def narrow(
        self, capacities: Mapping[str, float], trees: Iterable[Tree], members: Mapping[str, Member]
    ) -> Mapping[str, float]:
        """The declared capacities, lowered to what has been seen."""
        if not self.is_enabled:
            return capacities
        self._learn_uplinks(members)
        self._learn_intakes(trees, members)
        seen = {uplink_of(host): rate for host, rate in self._uplinks.items()}
        for host, by in self._intakes.items():
            # One slow path may be the parent's fault. Slow paths from two are taken to be the host's own.
            *earlier, present = by.values()
            if earlier and max(earlier) < inf and present < inf:
                seen[downlink_of(host)] = present if present > SAME_LIMIT * max(earlier) else max(earlier)
        return {**capacities, **{link: min(rate, capacities.get(link, inf)) for link, rate in seen.items()}}

    def _learn_uplinks(self, members: Mapping[str, Member]) -> None:
        """A host with fewer than two children cannot measure its uplink, so its last figure stands."""
        known, self._uplinks = self._uplinks, {}
        for host, member in members.items():
            usages = member.usages.values()
            rate = max((usage.uplink for usage in usages), default=0.0) or known.get(host)
            if rate:
                self._uplinks[host] = max(rate, sum(usage.rate for usage in usages))

    def _learn_intakes(self, trees: Iterable[Tree], members: Mapping[str, Member]) -> None:
        intakes: dict[str, float] = defaultdict(float)
        senders: dict[str, str] = {}
        held: set[str] = set()
        for tree in trees:
            for parent, child in tree.edges():
                sender = tree.host(parent)
                usages = members[sender].usages
                if usage := usages.get(tree.flow(parent, child)):
                    intakes[child] += usage.rate
                    has_room = sum(u.rate for u in usages.values()) < FULL * (usage.uplink or inf)
                    if has_room and child not in held:
                        senders[child] = sender
                        held.update([child] if is_held_by_links(usage) else [])
        self._intakes = {host: by for host, by in self._intakes.items() if host in members}
        for host, sender in senders.items():
            by = self._intakes.setdefault(host, {})
            by.pop(sender, None)
            by[sender] = intakes[host] if host in held else inf
            if len(by) > PARENTS_REMEMBERED:
                del by[next(iter(by))]
