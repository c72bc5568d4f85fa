"""When a session that works is replaced: to get back to UDP, for new keys, or to forget old subjects."""

from math import inf

from overlayd.session.crypto import KEY_LIMIT

REVIEW_GAP = 5.0
# Tries grow rarer, since each one keeps a stale entry in a NAT's table alive for minutes.
LONGEST_UDP_GAP = 320.0
# The other half is for the wait until the next review, and for handshakes that are lost.
MOST_DATAGRAMS = KEY_LIMIT // 2
# A peer never says that it has dropped a subject, but in a new session it repeats only those that it has.
SPARE_SUBJECTS = 256


class Renewal:
    __slots__ = ("_most_subjects", "_udp_at", "_udp_gap", "review_at")

    def __init__(self) -> None:
        self.review_at = self._most_subjects = inf
        self._udp_at, self._udp_gap = -inf, REVIEW_GAP

    def begin_session(self, now: float) -> None:
        self.review_at, self._most_subjects = now + REVIEW_GAP, inf

    def is_worn(self, now: float, sealed: int, subjects: int) -> bool:
        self.review_at = now + REVIEW_GAP
        if self._most_subjects == inf:
            self._most_subjects = 2 * subjects + SPARE_SUBJECTS
        return sealed > MOST_DATAGRAMS or subjects > self._most_subjects

    def take_udp_turn(self, now: float) -> bool:
        """For a session that has fallen back to TCP."""
        if now < self._udp_at:
            return False
        if now > self._udp_at + LONGEST_UDP_GAP:
            self._udp_gap = REVIEW_GAP
        self._udp_at, self._udp_gap = now + self._udp_gap, min(2 * self._udp_gap, LONGEST_UDP_GAP)
        return True
