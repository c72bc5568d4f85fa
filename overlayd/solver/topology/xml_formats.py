"""GraphML as the Topology Zoo writes it, and SNDlib's XML."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers.expat import ErrorString

from overlayd.config.errors import quote
from overlayd.solver.topology.graph import Topology, TopologyError, number
from overlayd.solver.topology.sndlib import capacity_unit


def read_xml(text: str) -> Topology:
    if "<!ENTITY" in text:
        line = text.count("\n", 0, text.index("<!ENTITY")) + 1
        raise TopologyError(line, "entity declarations are refused, since they can expand without limit")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        skipped = text.count("\n", 0, len(text) - len(text.lstrip()))
        raise TopologyError(
            error.position[0] + skipped, f"not valid XML: {ErrorString(error.code)}"
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "graphml":
        return _read_graphml(root)
    if root.tag == "network":
        return _read_sndlib(root)
    raise TopologyError(1, f"expected <graphml> or SNDlib's <network>, not {quote(root.tag)}")


def _read_graphml(root: Element) -> Topology:
    declared = root.findall("key")
    names = {key.get("id"): key.get("attr.name", "") for key in declared}
    defaults = {key.get("attr.name", ""): value for key in declared if (value := _text(key, "default"))}

    def keys_of(element: Element) -> dict[str, str]:
        return defaults | {
            names.get(d.get("key"), ""): (d.text or "").strip() for d in element.findall("data")
        }

    topology, graph = Topology(), root.find("graph")
    usual = "true" if graph is not None and graph.get("edgedefault") == "directed" else "false"
    for position, node in enumerate(root.iter("node"), 1):
        topology.add_zoo_node(f"node {position}", node.get("id"), keys_of(node))
    for position, edge in enumerate(root.iter("edge"), 1):
        ends, is_directed = (edge.get("source"), edge.get("target")), edge.get("directed", usual) == "true"
        topology.add_zoo_edge(f"edge {position}", ends, keys_of(edge), is_directed)
    return topology


def _read_sndlib(root: Element) -> Topology:
    topology, unit = Topology(), capacity_unit("<unit>", _text(root, "meta/unit"))
    for nodes in root.iter("nodes"):
        is_on_earth = nodes.get("coordinatesType") != "pixel"
        for position, node in enumerate(nodes.iter("node"), 1):
            x, y = (_text(node, f"coordinates/{axis}") if is_on_earth else None for axis in "xy")
            topology.add_node(f"node {position}", node.get("id"), None, x, y)
    for link in root.iter("link"):
        place, installed = f"link {quote(link.get('id'))}", _text(link, "preInstalledModule/capacity")
        topology.add_edge(place, _ends(link), number(place, installed) * unit if installed else None)
    for demand in root.iter("demand"):
        name = demand.get("id", "demand")
        topology.add_demand(f"demand {quote(name)}", name, _ends(demand), _text(demand, "demandValue"))
    return topology


def _ends(element: Element) -> tuple[str | None, str | None]:
    return _text(element, "source"), _text(element, "target")


def _text(element: Element, path: str) -> str | None:
    return element.findtext(path, "").strip() or None
