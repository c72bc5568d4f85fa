"""The subscriptions and registered flows whose bounds cannot be kept."""

import logging
from collections.abc import Mapping
from math import inf

from overlayd.cluster.layout import Layout
from overlayd.cluster.naming import program_flow_name
from overlayd.cluster.roster import Member, Refusal
from overlayd.wire.bounds import Unmet
from overlayd.wire.profile import Subscribing

log = logging.getLogger(__name__)

# By then the minimum rates, the route or the tree may have changed.
RETRY_AFTER = 60.0


class UnmetBounds:
    def __init__(self, members: Mapping[str, Member]) -> None:
        self.deadline = inf
        self._members = members

    def note(self, owner: str, unmet: Unmet, layout: Layout, now: float) -> bool:
        """Says whether anything has been refused."""
        flow = layout.flows.get(unmet.flow)
        if flow is None or flow.is_of_scenario or flow.sender != owner:
            return False
        wish: Subscribing | None
        if flow.stream is None:
            member = self._members[owner]
            name = next((n for n in member.profile.flows if program_flow_name(owner, n) == unmet.flow), "")
            refusals, wish = member.refused_flows, member.profile.flows.get(name)
        elif flow.receiver in self._members:
            member, name = self._members[flow.receiver], flow.stream
            refusals, wish = member.refused_streams, member.profile.subscribe.get(name)
        else:
            return False
        if wish is None or (wish.max_delay, wish.max_degradation) != (flow.max_delay, flow.max_degradation):
            return False
        log.warning("refusing %s: %s", unmet.flow, unmet.reason)
        refusals[name] = Refusal(unmet.reason, now + RETRY_AFTER)
        self.deadline = min(self.deadline, now + RETRY_AFTER)
        return True

    def expire(self, now: float) -> bool:
        """Says whether anything is to be tried again."""
        if now < self.deadline:
            return False
        self.deadline = inf
        for member in self._members.values():
            for refusals in (member.refused_streams, member.refused_flows):
                for name in [name for name, refusal in refusals.items() if refusal.until <= now]:
                    del refusals[name]
                self.deadline = min([self.deadline, *(refusal.until for refusal in refusals.values())])
        return True
