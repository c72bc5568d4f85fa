"""The requests of members whose bounds cannot be kept."""

import logging
from collections.abc import Mapping
from math import inf

from overlayd.cluster.layout import Layout
from overlayd.cluster.roster import Member, Refusal
from overlayd.wire.bounds import Unmet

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
        if flow is None or flow.request is None or flow.sender != owner:
            return False
        host, section, name = flow.request
        member = self._members.get(host)
        asked = getattr(member.profile, section).get(name) if member else None
        limits = flow.max_delay, flow.max_degradation
        if not (member and asked) or (asked.max_delay, asked.max_degradation) != limits:
            return False
        log.warning("refusing %s: %s", unmet.flow, unmet.reason)
        member.refusals[section, name] = Refusal(unmet.reason, now + RETRY_AFTER)
        self.deadline = min(self.deadline, now + RETRY_AFTER)
        return True

    def expire(self, now: float) -> bool:
        """Says whether anything is to be tried again."""
        if now < self.deadline:
            return False
        self.deadline = inf
        for member in self._members.values():
            member.refusals = {
                key: refusal for key, refusal in member.refusals.items() if refusal.until > now
            }
            self.deadline = min([self.deadline, *(refusal.until for refusal in member.refusals.values())])
        return True
