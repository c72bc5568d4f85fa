"""Names for the flows and links that no scenario has named. They are readable where that is unambiguous."""

from functools import lru_cache
from hashlib import blake2b

from overlayd.config.scenario.meshes import MESH_PREFIX
from overlayd.config.scenario.topics import TOPIC_PREFIX
from overlayd.wire.share import PATH_PREFIX

_MAX_BYTES = 120


@lru_cache(1 << 16)
def stream_flow_name(stream: str, sender: str, receiver: str) -> str:
    name = f"{stream}/{sender}>{receiver}"
    return _unique(name, name.count("/") == name.count(">") == 1, stream, sender, receiver)


def program_flow_name(host: str, flow: str) -> str:
    name = f"{flow}@{host}"
    return _unique(name, name.count("@") == 1 and "/" not in name, flow, host)


@lru_cache(1 << 16)
def path_name(sender: str, receiver: str) -> str:
    """The link that stands for whatever only the flows between these two hosts cross."""
    name = f"{PATH_PREFIX}{sender}>{receiver}"
    return _unique(name, name.count(">") == 1 and "/" not in name, sender, receiver)


@lru_cache(1 << 16)
def branch_name(topic: str, source: str, host: str) -> str:
    """The flow that takes a topic's messages to one host."""
    name = f"{TOPIC_PREFIX}{topic}@{source}>{host}"
    return _unique(name, name.count("@") == name.count(">") == 1 and "/" not in name, topic, source, host)


def trunk_name(topic: str, number: int) -> str:
    """What a scenario's topic is called on its links. It has one such name for each cost."""
    return f"{TOPIC_PREFIX}{topic}/{number}"


@lru_cache(1 << 16)
def edge_name(mesh: str, sender: str, receiver: str) -> str:
    name = f"{MESH_PREFIX}{mesh}@{sender}>{receiver}"
    return _unique(name, name.count("@") == name.count(">") == 1 and "/" not in name, mesh, sender, receiver)


def buyer_name(mesh: str) -> str:
    """What a mesh is called when its source bids."""
    return f"{MESH_PREFIX}{mesh}/"


def _unique(name: str, is_unambiguous: bool, *parts: str) -> str:
    if is_unambiguous and len(name.encode()) <= _MAX_BYTES:
        return name
    digest = blake2b("\0".join(parts).encode(), digest_size=8).hexdigest()
    return f"{name.encode()[: _MAX_BYTES - 20].decode(errors='ignore')}/#{digest}"
