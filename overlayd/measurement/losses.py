"""Tells the loss that a flow causes from the loss that its path has at any rate."""

from math import inf

# Loss is counted against this multiple of the random share, plus a least share. Chance alone then hardly
# ever gets so many packets ahead.
RANDOM_MULTIPLE, LEAST_SHARE, PACKETS_AHEAD = 1.5, 0.004, 5.0
# One interval cannot tell overload from an outage, or from a host that has paused.
LOSSY_INTERVALS = 2
# The random share rests on about this many packets, and starts from a few that were not lost.
MEMORY, FIRST_PACKETS = 4000.0, 100.0
MOST_RANDOM = 0.5
# Loss that goes on at less than the rate that used to get through cannot come from overload.
BACKED_OFF = 0.99
# No more than this share of one interval is learned from, beyond the share so far.
MOST_LEARNED = 0.2


class Losses:
    def __init__(self) -> None:
        # The share that is lost beyond `random`. 0 unless that is beyond chance, and no single burst.
        self.excess = 0.0
        self._sent, self._missed = FIRST_PACKETS, 0.0
        self._got_through = inf
        # For as long as more has been lost than chance explains.
        self._ahead = 0.0
        self._run: list[tuple[int, int, float]] = []

    @property
    def random(self) -> float:
        return min(self._missed / self._sent, MOST_RANDOM)

    def add(self, arrived: int, missed: int, delivered: float, is_queued: bool) -> None:
        """One interval's packets, and the rate at which they came."""
        sent, random, had_excess = arrived + missed, self.random, bool(self.excess)
        ahead = missed - (RANDOM_MULTIPLE * random + LEAST_SHARE) * sent
        self._ahead = max(self._ahead + ahead, 0.0)
        self._run = [*self._run[-15:], (sent, missed, delivered)] if self._ahead else []
        self.excess = 0.0
        is_backed_off = delivered * sent / arrived < BACKED_OFF * self._got_through
        if self._ahead > PACKETS_AHEAD and ahead <= 0:
            self._ahead, self._run = PACKETS_AHEAD / 2, []
        elif self._ahead > PACKETS_AHEAD and sum(lost > 0 for _, lost, _ in self._run) >= LOSSY_INTERVALS:
            self._note_overload(had_excess)
        is_clear = self._got_through < inf or not self._ahead
        if is_backed_off and is_clear and not is_queued:
            self._learn(sent, min(missed, (random + MOST_LEARNED) * sent))

    def _note_overload(self, is_lasting: bool) -> None:
        sent, missed, rates = map(sum, zip(*self._run, strict=True))
        self.excess = max(missed / sent - self.random, LEAST_SHARE)
        if not is_lasting:
            self._got_through = rates / len(self._run) / (1 - self.random)
        self._ahead, self._run = PACKETS_AHEAD, self._run[-1:]

    def _learn(self, sent: int, missed: float) -> None:
        kept = max(1 - sent / MEMORY, 0.9)
        self._sent, self._missed = kept * self._sent + sent, kept * self._missed + missed
