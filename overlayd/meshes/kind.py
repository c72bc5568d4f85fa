"""How meshes plug in."""

from overlayd.host.kind import TrafficKind
from overlayd.meshes.part import Meshes
from overlayd.meshes.planner.planner import MeshPlanner
from overlayd.meshes.status import MeshStatus

_SERVICE = "overlayd.meshes.io.service:MeshService"
MESHES = TrafficKind("meshes", Meshes, MeshPlanner, MeshStatus(), service=_SERVICE)
