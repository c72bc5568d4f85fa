"""How far a topic's source has sent its log to one host, and when it must send some of it again."""

from math import inf

from overlayd.topics.data.flows import PATIENCE
from overlayd.topics.data.sequencing import Batch
from overlayd.topics.data.source.window import MESSAGE_COST, Path, Window

# The flow has given up on its repairs by then.
RESEND_AFTER = PATIENCE + 0.5


class Cursor:
    """It lasts for one `request` of the host. The numbers are those of messages."""

    def __init__(self, request: int, start: int, will_report: bool) -> None:
        self.request = request
        self.start = self.sent = self.received = start
        self.is_full = False
        self.resend_at = inf
        # A host that is not known to report, as those of the first release, is sent everything just once.
        self._reports = will_report
        self._resend: int | None = None
        self._window = Window()
        self._lags_until = -1

    @property
    def is_lagging(self) -> bool:
        """Whether the host is catching up, so that the others do not wait for it."""
        return self.is_full or self.received < self._lags_until

    @property
    def has_room(self) -> bool:
        return not self.is_full and self._window.room > 0

    def fit(self, batch: Batch) -> Batch:
        """As much of it as there is room for, and one message at least."""
        if not self._reports or not batch.texts:
            return batch
        count = max(int(self._window.batch_room / (len(batch.texts[0]) + MESSAGE_COST)), 1)
        if count >= len(batch.texts):
            return batch
        return Batch(
            batch.before, batch.before._replace(number=batch.before.number + count), batch.texts[:count]
        )

    def note_sent(self, batch: Batch, now: float) -> None:
        self.sent = batch.last.number
        if not self._reports:
            self.received = self.sent
        else:
            self._window.note_sent(batch, now)
            self.resend_at = min(self.resend_at, now + RESEND_AFTER)

    def note_intake(
        self, received: int, resend: int, is_full: bool, last: int, path: Path, now: float
    ) -> None:
        has_moved, is_first = received > self.received, self._resend is None
        self.received = received = min(received, last)
        self.sent = max(self.sent, received)
        self._window.note_received(received, path, now)
        if has_moved or is_first:
            self.resend_at = now + RESEND_AFTER
        if resend != (self._resend or 0) or (is_first and received < self.start):
            self.rewind(last)
        if self.is_full and not is_full:
            self._lags_until = last
        if received == self.sent:
            self.resend_at = inf
        self._resend, self.is_full, self._reports = resend, is_full, True

    def note_backlog(self, last: int) -> None:
        """A host that lags does so until it has been sent all."""
        if self.is_lagging and self.sent < last:
            self._lags_until = last

    def rewind(self, last: int) -> None:
        self.sent, self._lags_until, self.resend_at = self.received, last, inf
        self._window.give_up()
