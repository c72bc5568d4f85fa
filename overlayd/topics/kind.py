"""How topics plug in."""

from overlayd.host.kind import TrafficKind
from overlayd.topics.part import Topics
from overlayd.topics.planner.planner import TopicPlanner
from overlayd.topics.status import TopicStatus

_SERVICE = "overlayd.topics.io.service:TopicService"
TOPICS = TrafficKind("topics", Topics, TopicPlanner, TopicStatus(), service=_SERVICE)
