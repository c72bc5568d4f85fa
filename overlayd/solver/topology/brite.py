"""The BRITE generator's format. Its delays are in milliseconds and its bandwidths in Mbit/s."""

import re

from overlayd.config.quantities import MEGABIT
from overlayd.solver.topology.graph import Topology, TopologyError, number

_SECTION = re.compile(r"\s*(Nodes|Edges)\s*:\s*\(\s*([0-9]{1,9})\s*\)")


def read_brite(text: str) -> Topology:
    topology, section, promised = Topology(), None, {}
    for line_number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if opening := _SECTION.match(line):
            section = opening[1]
            promised[section] = (line_number, int(opening[2]))
        elif words and section == "Nodes":
            topology.add_node(line_number, words[0], f"r{words[0]}", None, None)
        elif words and section == "Edges":
            if len(words) < 6:
                raise TopologyError(line_number, "expected ID FROM TO LENGTH DELAY BANDWIDTH ...")
            delay, bandwidth = (number(line_number, word) for word in words[4:6])
            ends = (words[1], words[2])
            topology.add_edge(line_number, ends, bandwidth * MEGABIT, delay / 1000, words[-1] == "D")
    found = {"Nodes": len(topology.nodes), "Edges": len(topology.edges)}
    for section, (line_number, count) in promised.items():
        if found[section] < count:
            cause = (
                f"{count:,} {section.lower()} are announced and {found[section]:,} follow; is it cut short?"
            )
            raise TopologyError(line_number, cause)
    return topology
