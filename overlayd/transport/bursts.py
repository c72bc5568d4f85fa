"""How much a flow sends at once. Large bursts save CPU, but a policer or a small buffer drops their ends."""

from math import inf

from overlayd.wire.messages import Gaps, Reminder

# The bucket holds this much time's worth of the rate, which also makes up for timers that fire late.
BURST, LEAST_BURST = 0.02, 0.0025
# A flow that is held back sends this much time's worth at once, since waking up costs more than a packet.
QUANTUM, LEAST_QUANTUM = 0.003, 0.001
# So many packets lost in a row are hardly chance.
TELLING_RUN = 3
# The burst halves at most this often, and doubles after this long without a loss in a row.
SHRINK_GAP, GROW_AFTER = 0.25, 3.0
# The quantum is small for this long after any loss.
LOSS_MEMORY = 20.0


class Bursts:
    """Both sizes are in seconds of the flow's rate."""

    def __init__(self) -> None:
        self.size, self.quantum = BURST, QUANTUM
        # When `relax` is next due.
        self.deadline = inf
        self._shrunk_at = self._lost_at = -inf
        self._seen = 0

    def note_gaps(self, gaps: Gaps | Reminder, now: float) -> None:
        # Another run of packet numbers may be lower.
        seen = self._seen if abs(gaps.base - self._seen) < 2**32 else 0
        lengths = [length for offset, length in gaps.runs if gaps.base + offset >= seen]
        if not lengths:
            return
        self._seen, self._lost_at, self.quantum = gaps.base + sum(gaps.runs[-1]), now, LEAST_QUANTUM
        if max(lengths) >= TELLING_RUN and now > self._shrunk_at + SHRINK_GAP:
            self.size, self._shrunk_at, self.deadline = max(self.size / 2, LEAST_BURST), now, inf
        self.deadline = min(self.deadline, now + GROW_AFTER)

    def relax(self, now: float) -> None:
        self.size, self.deadline = min(2 * self.size, BURST), now + GROW_AFTER
        if self.size == BURST and now > self._lost_at + LOSS_MEMORY:
            self.quantum, self.deadline = QUANTUM, inf
