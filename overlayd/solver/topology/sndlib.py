"""SNDlib's native text format."""

import re

from overlayd.config.errors import quote
from overlayd.solver.topology.graph import Topology, TopologyError, number

_UNITS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SECTION = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*")
_FORMS = {
    "NODES": (1, "NAME ( LONGITUDE LATITUDE )"),
    "LINKS": (4, "NAME ( SOURCE TARGET ) CAPACITY ..."),
    "DEMANDS": (5, "NAME ( SOURCE TARGET ) ROUTING_UNIT VALUE ..."),
}


def capacity_unit(place: int | str, name: str | None) -> float:
    """In bit/s. With no unit a capacity says nothing, which 0 makes it do."""
    if name is not None and name.upper() not in _UNITS:
        raise TopologyError(place, f"the unit {quote(name)} is not one of {', '.join(_UNITS)}")
    return _UNITS[name.upper()] if name else 0.0


def read_sndlib(text: str) -> Topology:
    topology, section, unit = Topology(), None, 0.0
    for line_number, full_line in enumerate(text.split("\n"), 1):
        line = full_line.partition("#")[0].strip()
        if opening := _SECTION.fullmatch(line):
            section = opening[1]
        elif line == ")":
            section = None
        elif section == "META" and (named := re.fullmatch(r"unit\s*=\s*(\S+)", line)):
            unit = capacity_unit(line_number, named[1])
        elif line and section in _FORMS:
            _read_entry(topology, section, line_number, re.findall(r"[^\s()]+", line), unit)
    if section in _FORMS:
        raise TopologyError(text.count("\n") + 1, f"the file ends in the middle of {section}")
    return topology


def _read_entry(topology: Topology, section: str, line: int, words: list[str], unit: float) -> None:
    least, form = _FORMS[section]
    if len(words) < least:
        raise TopologyError(line, f"expected {form}")
    if section == "NODES":
        x, y = words[1:3] if len(words) >= 3 else (None, None)
        topology.add_node(line, words[0], None, x, y)
    elif section == "LINKS":
        topology.add_edge(line, (words[1], words[2]), number(line, words[3]) * unit)
    else:
        topology.add_demand(line, words[0], (words[1], words[2]), words[4])
