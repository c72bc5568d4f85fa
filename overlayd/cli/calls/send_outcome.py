"""Decides from a daemon's reports when a transfer has ended, and how. It outlasts the daemon's restarts."""

from collections.abc import Mapping
from math import inf
from typing import Any

from overlayd.config.errors import first_few

# How long hosts that have only just started get to show up, when there are no receivers at all.
GATHER_TIME = 3.0
# A slow mesh takes a while over one chunk.
LEAST_STALL_TIME = 60.0
MAX_NAMED = 10

_SETTLED = ("done", "failed")
_BUSY_WITH_DISK = ("checking", "unpacking")


class Outcome:
    def __init__(self, least_receivers: int | None, patience: float, now: float) -> None:
        self.receivers: dict[str, dict[str, Any]] = {}
        self.mesh: str | None = None
        self.rate = 0.0
        self.reason: str | None = None
        self.has_ended = False
        # When the last receiver was settled, if that is what ended it.
        self.ended_at: float | None = None
        self.error: str | None = None
        self.least = least_receivers
        self._patience = patience
        self.began_at = self._moved_at = now
        self._lost_at: dict[str, float] = {}
        # Without those that have been lost from the start.
        self._taking_part: set[str] = set()

    @property
    def shortfall(self) -> int:
        """How many more hosts must take part."""
        return max((self.least or 0) - len(self._taking_part), 0)

    def time_out(self, seconds: float) -> None:
        causes = [self.reason] if self.reason else []
        if lacking := sorted(name for name, got in self.receivers.items() if got["status"] != "done"):
            named = [f"{name} ({self.receivers[name]['status']})" for name in lacking]
            causes.insert(0, first_few(named, MAX_NAMED))
        error = f"not all receivers had it within {seconds:g} s"
        if self.shortfall:
            count = len(self._taking_part)
            error = f"--receivers asks for {self.least}, and only {count} took part within {seconds:g} s"
        self.fail(f"{error}: {'; '.join(causes)}" if causes else error)

    def fail(self, error: str) -> None:
        self.has_ended, self.error = True, error

    def note(self, state: Mapping[str, Any], now: float) -> None:
        self.mesh, self.rate, self.reason = state["mesh"], state["rate"], state["reason"]
        for name in {**self.receivers, **state["receivers"]}:
            self._note_receiver(name, state["receivers"].get(name), now)
        pending = [
            name
            for name, receiver in self.receivers.items()
            if receiver["status"] not in _SETTLED and now < self._lost_at.get(name, inf) + self._patience
        ]
        because = f": {self.reason}" if self.reason else ""
        if pending:
            if now > self._moved_at + (stall_time := max(self._patience, LEAST_STALL_TIME)):
                self.fail(f"nothing has arrived anywhere for {stall_time:g} s{because}")
        elif self.receivers and not self.shortfall:
            self.has_ended, self.ended_at = True, now
            if lacking := [name for name, receiver in self.receivers.items() if receiver["status"] != "done"]:
                self.fail(f"{len(lacking)} of {len(self.receivers)} receivers did not get it")
        elif self.least is None and state["is_planned"] and now > self.began_at + GATHER_TIME:
            self.fail("there are no receivers; a host opts in with `receive_dir` in its config")
        elif self.least is None and now > self.began_at + max(self._patience, GATHER_TIME):
            self.fail(f"the transfer could not begin{because}")

    def _note_receiver(self, name: str, report: dict[str, Any] | None, now: float) -> None:
        known = self.receivers.get(name, {"status": "waiting", "bytes": 0, "reason": None})
        if report is None or report["status"] in ("lost", "waiting"):
            # Until it speaks again, its last word stands.
            status = report["status"] if report else "lost"
            report = known if known["status"] in _SETTLED else known | {"status": status, "reason": None}
        if report["status"] == "declined":
            self.receivers.pop(name, None)
            self._taking_part.discard(name)
            return
        if report["status"] == "lost":
            self._lost_at.setdefault(name, now)
        else:
            self._lost_at.pop(name, None)
            self._taking_part.add(name)
        if report != self.receivers.get(name) or report["status"] in _BUSY_WITH_DISK:
            self._moved_at = now
        self.receivers[name] = report
