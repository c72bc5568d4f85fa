"""The messages of meshes, whichever algorithm sets their rates, and the plans of the adaptive one."""

from typing import Annotated, NamedTuple

from pydantic import Field

from overlayd.wire.fields import Count, Flag, Fraction, Label, Rate, Serial
from overlayd.wire.message_type import MessageType

MAX_PLANNED_TREES = 256


class Need(NamedTuple):
    """Edge's sender to link delegate: what the edge is to carry."""

    link: Label
    flow: Label
    wanted: Rate


class MeshPlan(NamedTuple):
    """Mesh's source to host: the mesh's rate and trees, and how many of the host's edges have a plan."""

    mesh: Label
    version: Serial
    rate: Rate
    edges: Count
    tree_steps: Annotated[tuple[Serial, ...], Field(max_length=MAX_PLANNED_TREES)]


class EdgePlan(NamedTuple):
    """Mesh's source to edge's sender: the edge's rate, and a bit for each of the plan's trees that has it."""

    mesh: Label
    receiver: Label
    version: Serial
    rate: Rate
    trees: Annotated[bytes, Field(strict=True, max_length=MAX_PLANNED_TREES // 8)]


class Enacted(NamedTuple):
    """Host to mesh's source: the least share of its rate that an edge has been granted, and what all lack."""

    mesh: Label
    host: Label
    share: Fraction
    shortfall: Rate


class Blocked(NamedTuple):
    """Edge's sender to mesh's source: whether the receiver has gone silent."""

    mesh: Label
    sender: Label
    receiver: Label
    is_blocked: Flag


MeshMessage = Need | MeshPlan | EdgePlan | Enacted | Blocked
MESH_TYPES: dict[type[MeshMessage], MessageType] = {
    Need: MessageType(80, 2),
    MeshPlan: MessageType(81, 1),
    EdgePlan: MessageType(82, 2),
    Enacted: MessageType(83, 2),
    Blocked: MessageType(84, 3),
}
