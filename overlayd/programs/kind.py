"""How programs' flows plug in."""

from overlayd.host.kind import TrafficKind
from overlayd.programs.part import Programs
from overlayd.programs.planner import ProgramPlanner

_SERVICE = "overlayd.programs.io.service:ProgramService"
PROGRAMS = TrafficKind("programs", Programs, ProgramPlanner, service=_SERVICE)
