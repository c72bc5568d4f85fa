"""A host that has been frozen or cut off may have been evicted, and its capacity given to others.

It gives up its grants, and takes no new ones until the coordinator has confirmed that it is a member.
"""

import logging
from math import inf

from overlayd.cluster.member import Member
from overlayd.pricing.controller import Controller
from overlayd.session.exchange import Exchange
from overlayd.session.peer import PATIENCE
from overlayd.wire.share import Share

log = logging.getLogger(__name__)

# A pause this long can get a host evicted. One that has any role has a timer more often.
LONG_PAUSE = PATIENCE
# The coordinator may be down. The delegates' word then has to do.
LONGEST_WAIT = 1.0


class Rejoin:
    def __init__(self, exchange: Exchange, member: Member, controller: Controller) -> None:
        self.deadline = inf
        self._exchange = exchange
        self._member = member
        self._controller = controller
        self._number = 0

    def note_pause(self, length: float) -> None:
        self._begin(f"did not run for {length:.1f} s")

    def note_answer(self, name: str) -> None:
        """From a host that was silent."""
        exchange, partners = self._exchange, self._member.partners
        is_awaited = name in partners or name == exchange.coordinator
        if is_awaited and partners and all(other == name or exchange.is_silent(other) for other in partners):
            self._begin("was out of touch with all its partners")

    def adopt(self, share: Share) -> None:
        if self.deadline < inf and share.comeback == self._number:
            self.end()

    def end(self) -> None:
        self.deadline = inf
        self._controller.take_grants()

    def _begin(self, cause: str) -> None:
        if self._exchange.coordinator == self._exchange.name or not self._controller.deals_in_grants:
            return
        log.warning("this host %s, and sends nothing until it has fresh grants", cause)
        wait = self._exchange.stretch(LONGEST_WAIT, 3, [self._exchange.coordinator or ""])
        self._number, self.deadline = self._exchange.serial(), self._exchange.now + wait
        self._controller.forfeit_grants()
        # A new share would carry the present rates over to new delegates.
        self._controller.act()
        self._member.announce_comeback(self._number)
