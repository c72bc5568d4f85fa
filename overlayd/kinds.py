"""The only list of the kinds of traffic.

Topics come after meshes because they buy only the links that something else has declared or measures.
"""

from overlayd.meshes.kind import MESHES
from overlayd.programs.kind import PROGRAMS
from overlayd.streams.kind import STREAMS
from overlayd.topics.kind import TOPICS

TRAFFIC_KINDS = (STREAMS, MESHES, TOPICS, PROGRAMS)
