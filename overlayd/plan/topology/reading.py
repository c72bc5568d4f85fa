"""Reads a topology file of any supported format, which it tells from the content."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from overlayd.model.document import MAX_FILE_BYTES
from overlayd.model.errors import InputError
from overlayd.model.text import encoding_of, read_bytes, with_plain_lines
from overlayd.plan.topology.brite import read_brite
from overlayd.plan.topology.gml import read_gml
from overlayd.plan.topology.graph import Topology, TopologyError
from overlayd.plan.topology.sndlib import read_sndlib
from overlayd.plan.topology.xml_formats import read_xml

_READERS: tuple[tuple[str, Callable[[str], Topology]], ...] = (
    (r"\A\s*<", read_xml),
    (r"^[ \t]*NODES[ \t]*\(", read_sndlib),
    (r"^[ \t]*Nodes[ \t]*:[ \t]*\(", read_brite),
    (r"\bgraph\s{0,200}\[", read_gml),
)
_STRAY = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufffe\uffff]")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([A-Za-z0-9._-]{1,40})["']""")


def read_topology(path: Path) -> Topology:
    text = _STRAY.sub("", with_plain_lines(_decode(read_bytes(path, MAX_FILE_BYTES))))
    read = next((read for sign, read in _READERS if re.search(sign, text, re.MULTILINE)), None)
    if read is None:
        raise InputError(f"{path}: not GraphML, GML, BRITE or SNDlib (native or XML)")
    try:
        return read(text)
    except TopologyError as error:
        raise InputError(f"{path}{error}") from None


def _decode(content: bytes) -> str:
    """Only labels depend on the encoding, so a byte that fits none is no reason to refuse a file."""
    declared = _DECLARED.match(content)
    for encoding in (encoding_of(content), declared[1].decode() if declared else "cp1252"):
        with suppress(ValueError, LookupError):
            return content.decode(encoding).encode(errors="replace").decode()
    return content.decode(encoding_of(content), "replace")
