"""Takes the raw speed of a mesh's uplink from the surveys of its edges. Mbit/s."""

from math import inf

from overlayd.measurement.path_monitor import LONG_QUEUE
from overlayd.wire.messages import Witness

# A mesh would put all its load on an uplink of which nothing is known, so that has this much until then.
UNSURVEYED = 0.2
# Surveys that differ by less than this part are of the same link.
SAME_SPEED = 0.05


class UplinkSurvey:
    def __init__(self) -> None:
        # 0 until an edge has been surveyed, and infinite if it is too fast to tell.
        self.speed = 0.0
        self._speeds: dict[str, float] = {}

    def note(self, witness: Witness) -> bool:
        """Says whether the speed has changed."""
        passage, speeds = witness.passage, self._speeds
        if witness.flow in speeds or (not passage.speed and (passage.loss or passage.delay > LONG_QUEUE)):
            return False
        speeds[witness.flow] = passage.speed or inf
        # The fastest paths show the uplink, but one alone may have been misread.
        speed = sorted(speeds.values())[-2 if len(speeds) > 2 else -1]
        if speed / (1 + SAME_SPEED) <= self.speed <= speed * (1 + SAME_SPEED):
            return False
        self.speed = speed
        return True
