"""How programs' flows plug in."""

from overlayd.host.kind import TrafficKind
from overlayd.programs.part import Programs
from overlayd.programs.planner import ProgramPlanner

PROGRAMS = TrafficKind("programs", Programs, ProgramPlanner)
