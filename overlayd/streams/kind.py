"""How streams plug in."""

from overlayd.host.kind import TrafficKind
from overlayd.streams.part import Streams
from overlayd.streams.planner.planner import StreamPlanner
from overlayd.streams.status import StreamStatus

_SERVICE = "overlayd.streams.io.service:StreamService"
STREAMS = TrafficKind("streams", Streams, StreamPlanner, StreamStatus(), service=_SERVICE)
