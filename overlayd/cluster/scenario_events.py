"""Plays a scenario's events on the coordinator's clock."""

from collections import deque
from math import inf

from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation


class ScenarioEvents:
    def __init__(self, scenario: Scenario) -> None:
        self.situation = Situation(scenario)
        self.began_at: float | None = None
        # A crash is something that happens to a host; the coordinator has to find out like anyone else.
        self._pending = deque(event for event in scenario.events if not (event.crash or event.restart))
        self.has_events = bool(self._pending)
        self._play_until(0.0, 0.0)

    @property
    def deadline(self) -> float:
        return self.began_at + self._pending[0].at if self.began_at is not None and self._pending else inf

    def advance(self, now: float) -> bool:
        """Says whether anything happened."""
        return self.began_at is not None and self._play_until(self.began_at, now)

    def _play_until(self, began_at: float, now: float) -> bool:
        before = len(self._pending)
        while self._pending and began_at + self._pending[0].at <= now:
            self.situation.apply(self._pending.popleft())
        return len(self._pending) < before
