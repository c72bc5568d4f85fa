"""A coordinator's wait before its first plan.

After a restart, members are still at work on their old shares, and a plan made before they have called in
would take flows away from them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import inf

from overlayd.cluster.failure_detector import CHECK_IN
from overlayd.cluster.roster import Member
from overlayd.session.exchange import Exchange
from overlayd.session.peer import PATIENCE, Address
from overlayd.session.peers import LONGEST_VALID
from overlayd.wire.messages import Join

# The longest wait for the hosts that a scenario names, for those of a snapshot, which can be called, and
# for an unknown number of others.
SCENARIO_STARTUP_WAIT = 5.0
SNAPSHOT_STARTUP_WAIT = 1.0
BLIND_STARTUP_WAIT = 3.5
# By this long after the first plan, members have let go of an earlier coordinator's.
TAKEOVER = 1.0


class StartupWait:
    def __init__(self, exchange: Exchange) -> None:
        # The members of a snapshot that have not answered yet.
        self.awaited: set[str] = set()
        self._exchange = exchange
        self._started_at = exchange.now
        # The latest host to join that feeds others whom nobody calls.
        self._feeder: str | None = None
        self._snapshot_wait, self._reckoned_at = SNAPSHOT_STARTUP_WAIT, -inf
        self._has_predecessor = False
        self._first_plan_at = inf
        # By a snapshot's trees, if there was one.
        self._children: dict[str, set[str]] | None = None

    @property
    def is_over(self) -> bool:
        return self._exchange.now > max(self._started_at + SCENARIO_STARTUP_WAIT, self._blind_until)

    @property
    def is_taking_over(self) -> bool:
        exchange = self._exchange
        return self._has_predecessor and exchange.now < self._first_plan_at + exchange.stretch(TAKEOVER, 3)

    def ends_at(self, lacks_scenario_hosts: bool) -> float:
        wait = SCENARIO_STARTUP_WAIT if lacks_scenario_hosts else 0.0
        if self.awaited:
            now = self._exchange.now
            if now >= self._reckoned_at + LONGEST_VALID:
                # A host that has answered the call needs another round trip or two to join.
                longest = max(map(self._exchange.expected_round_trip, self.awaited))
                self._snapshot_wait, self._reckoned_at = max(SNAPSHOT_STARTUP_WAIT, 4 * longest), now
            wait = max(wait, self._snapshot_wait)
        return max(self._started_at + wait, self._blind_until)

    @property
    def _blind_until(self) -> float:
        if self._feeder is None:
            return -inf
        # Members call once they have found the former coordinator silent, which takes four round trips.
        longest = max(self._exchange.longest_round_trip(), self._exchange.expected_round_trip(self._feeder))
        return self._started_at + max(BLIND_STARTUP_WAIT, CHECK_IN + PATIENCE + 8 * longest)

    def call(self, members: Mapping[str, Member], feeding: Iterable[tuple[str, str]], tcp: bool) -> None:
        """The members, and who was feeding whom, are a snapshot's."""
        self._children = defaultdict(set)
        for parent, child in feeding:
            self._children[parent].add(child)
        self.awaited = members.keys() - {self._exchange.name}
        for name in sorted(self.awaited):
            contact = members[name].contact
            self._exchange.introduce(name, Address(contact.host or "localhost", contact.port, tcp))
            self._exchange.watch(name, self)

    def note_join(self, name: str, join: Join) -> None:
        self._has_predecessor |= join.has_share
        if self._children is None:
            feeds_strangers = join.has_streams
        else:
            # A host that came after the snapshot was saved is called by nobody.
            feeds_strangers = name in self.awaited and join.children > len(self._children[name])
        if feeds_strangers:
            self._feeder = name
        self.awaited.discard(name)
        self._exchange.unwatch(name, self)

    def note_plan(self) -> None:
        self._first_plan_at = min(self._first_plan_at, self._exchange.now)
        for name in sorted(self.awaited):
            self._exchange.unwatch(name, self)
        self.awaited.clear()
