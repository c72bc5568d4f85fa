"""Plays a scenario's events on the coordinator's clock."""

from math import inf

from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import Situation


class ScenarioEvents:
    def __init__(self, scenario: Scenario) -> None:
        self.situation = Situation(scenario)
        self.began_at: float | None = None
        # A crash is something that happens to a host; the coordinator has to find out like anyone else.
        self._events = [event for event in scenario.events if event.crash is None and event.restart is None]
        self._played = 0
        self._play_until(0.0, 0.0)

    @property
    def has_events(self) -> bool:
        return bool(self._events)

    @property
    def deadline(self) -> float:
        if self.began_at is None or self._played == len(self._events):
            return inf
        return self.began_at + self._events[self._played].at

    def advance(self, now: float) -> bool:
        """Says whether anything happened."""
        return self.began_at is not None and self._play_until(self.began_at, now)

    def _play_until(self, began_at: float, now: float) -> bool:
        before = self._played
        while self._played < len(self._events) and began_at + self._events[self._played].at <= now:
            self.situation.apply(self._events[self._played])
            self._played += 1
        return self._played > before
