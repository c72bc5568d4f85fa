"""GML as the Topology Zoo writes it. Graph libraries refuse its parallel edges and repeated labels."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from overlayd.config.errors import quote
from overlayd.solver.topology.graph import Topology, TopologyError

MAX_DEPTH = 32
_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')


@dataclass
class Block:
    kind: str
    line: int
    keys: dict[str, str] = field(default_factory=dict)
    blocks: list["Block"] = field(default_factory=list)


def read_gml(text: str) -> Topology:
    topology = Topology()
    for graph in [block for block in _parse(text).blocks if block.kind == "graph"][:1]:
        is_directed = graph.keys.get("directed") == "1"
        for node in (block for block in graph.blocks if block.kind == "node"):
            topology.add_zoo_node(node.line, node.keys.get("id"), node.keys)
        for edge in (block for block in graph.blocks if block.kind == "edge"):
            ends = (edge.keys.get("source"), edge.keys.get("target"))
            topology.add_zoo_edge(edge.line, ends, edge.keys, is_directed)
    return topology


def _parse(text: str) -> Block:
    open_blocks, key = [Block("", 1)], None
    for line, token in _tokens(text):
        if key is None and token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif key is None and token[0] not in '[]"':
            key = token
        elif key is None or token == "]":
            raise TopologyError(line, f"expected a {'value' if key else 'key'}, not {quote(token)}")
        elif token == "[":
            if len(open_blocks) > MAX_DEPTH:
                raise TopologyError(line, f"nested deeper than the limit of {MAX_DEPTH}")
            open_blocks.append(Block(key, line))
            open_blocks[-2].blocks.append(open_blocks[-1])
            key = None
        else:
            open_blocks[-1].keys[key], key = html.unescape(token.strip('"')).strip(), None
    if len(open_blocks) > 1:
        unclosed = open_blocks[-1]
        raise TopologyError(
            unclosed.line, f"this {quote(unclosed.kind)} is never closed; is the file cut short?"
        )
    return open_blocks[0]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        if match[0][0] not in "\n#":
            yield line, match[0]
        line += match[0].count("\n")
