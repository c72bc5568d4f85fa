"""Reads a topology file of any supported format, which it tells from the content."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from overlayd.config.document import MAX_FILE_BYTES
from overlayd.config.errors import InputError
from overlayd.config.text import encoding_of, read_bytes, with_plain_lines
from overlayd.solver.topology.brite import read_brite
from overlayd.solver.topology.gml import read_gml
from overlayd.solver.topology.graph import Topology, TopologyError
from overlayd.solver.topology.sndlib import read_sndlib
from overlayd.solver.topology.xml_formats import read_xml

_READERS: tuple[tuple[str, Callable[[str], Topology]], ...] = (
    (r"\A\s*<", read_xml),
    (r"^[ \t]*NODES[ \t]*\(", read_sndlib),
    (r"^[ \t]*Nodes[ \t]*:[ \t]*\(", read_brite),
    (r"\bgraph\s{0,200}\[", read_gml),
)
_STRAY = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufffe\uffff]")
_ESCAPED = re.compile("[\udc80-\udcff]")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([A-Za-z0-9._-]{1,40})["']""")


def read_topology(path: Path) -> tuple[Topology, int]:
    """The topology, and the number of bytes that were not text in the file's encoding."""
    decoded, guessed = _decode(read_bytes(path, MAX_FILE_BYTES))
    text = _STRAY.sub("", with_plain_lines(decoded))
    read = next((read for sign, read in _READERS if re.search(sign, text, re.MULTILINE)), None)
    if read is None:
        raise InputError(f"{path}: not GraphML, GML, BRITE or SNDlib (native or XML)")
    try:
        return read(text), guessed
    except TopologyError as error:
        raise InputError(f"{path}{error}") from None


def _decode(content: bytes) -> tuple[str, int]:
    """The text, and how many of its bytes had to be guessed at.

    Only labels depend on the encoding, so a byte that fits none is no reason to refuse a file.
    """
    declared = _DECLARED.match(content)
    for encoding in (encoding_of(content), *([declared[1].decode()] if declared else [])):
        with suppress(ValueError, LookupError):
            return content.decode(encoding).encode(errors="replace").decode(), 0
    escaped = content.decode(errors="surrogateescape")
    return _ESCAPED.subn(
        lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252", "replace"), escaped
    )
