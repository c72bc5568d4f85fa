"""How a host's files and mesh streams fare, as its API gives it. Rates are in bit/s."""

from typing import NotRequired, TypedDict

from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.meshes.data.chunks import CONTENT_BYTES
from overlayd.meshes.data.live_receiver import LiveReceiver
from overlayd.meshes.data.live_source import LiveSource
from overlayd.meshes.files.sending import Sending
from overlayd.meshes.part import Meshes

_UNSETTLED = ("waiting", "checking", "receiving", "unpacking")


class ReceiverState(TypedDict):
    status: str
    bytes: int
    reason: str | None


class SendingState(TypedDict):
    mesh: str
    rate: float
    reason: str | None
    is_planned: bool  # Once the coordinator has said who the receivers are.
    receivers: dict[str, ReceiverState]


class MeshStreamState(TypedDict):
    status: str
    reason: str | None
    rate: float
    input_bytes: NotRequired[int]
    dropped_datagrams: NotRequired[int]
    delivered_bytes: NotRequired[int]
    lost_segments: NotRequired[int]


def sending_state(host: Host, name: str) -> SendingState:
    meshes = host.part(Meshes)
    sending, mesh = meshes.transfers.contents.get(name), meshes.allocation.parts.get(name)
    if not isinstance(sending, Sending) or mesh is None:
        return SendingState(mesh=name, rate=0.0, reason=host.why_not_ready(), is_planned=False, receivers={})
    receivers = {absent: ReceiverState(status="lost", bytes=0, reason=None) for absent in mesh.absent}
    for receiver in mesh.receivers:
        receipt = sending.receipts.get(receiver)
        status: str = receipt.status if receipt else "waiting"
        receivers[receiver] = {
            "status": "lost" if status in _UNSETTLED and host.exchange.is_silent(receiver) else status,
            "bytes": min(receipt.held * CONTENT_BYTES, sending.layout.size) if receipt else 0,
            "reason": (receipt.reason or None) if receipt else None,
        }
    rate, is_planned = mesh.rate * MEGABIT, mesh.edges is not None
    reason = mesh.reason if rate else host.member.obstacle() or mesh.reason
    return SendingState(mesh=name, rate=rate, reason=reason, is_planned=is_planned, receivers=receivers)


def mesh_stream_state(host: Host, name: str, is_source: bool) -> MeshStreamState:
    meshes = host.part(Meshes)
    content, mesh = meshes.transfers.contents.get(name), meshes.allocation.parts.get(name)
    status, reason = "waiting", None
    if refusal := meshes.allocation.refusal(name):
        status, reason = "refused", refusal
    elif mesh is None:
        reason = host.why_not_ready() or (
            "no scenario has such a mesh; give a `rate` to offer one" if is_source else "nobody offers it"
        )
    elif mesh.goal != "cost":
        status, reason = "refused", "the mesh has no fixed rate, and carries files"
    elif is_source != (mesh.source == host.name):
        status, reason = "refused", f"its source is {mesh.source}"
    elif content is None:
        reason = "its source has no input"
    elif is_source and not mesh.rate:
        reason = mesh.reason or "the mesh has no rate yet"
    else:
        status, reason = "active", mesh.reason
    state = MeshStreamState(status=status, reason=reason, rate=mesh.rate * MEGABIT if mesh else 0.0)
    if isinstance(content, LiveSource):
        state |= {"input_bytes": content.input_bytes, "dropped_datagrams": content.dropped_datagrams}
    elif isinstance(content, LiveReceiver):
        state |= {"delivered_bytes": content.delivered_bytes, "lost_segments": content.lost_segments}
    return state
