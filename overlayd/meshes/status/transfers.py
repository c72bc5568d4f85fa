"""How a host's files and mesh streams fare, as its API gives it. Rates are in bit/s."""

from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.host.host import Host
from overlayd.meshes.data.chunks import CONTENT_BYTES
from overlayd.meshes.data.live_receiver import LiveReceiver
from overlayd.meshes.data.live_source import LiveSource
from overlayd.meshes.files.sending import Sending
from overlayd.meshes.part import Meshes

_UNSETTLED = ("waiting", "checking", "receiving", "unpacking")


def sending_state(host: Host, mesh: str) -> dict[str, Any]:
    """`is_planned` once the coordinator has said who the receivers are."""
    sending, part = (
        host.part(Meshes).transfers.contents.get(mesh),
        host.part(Meshes).allocation.parts.get(mesh),
    )
    state = {"mesh": mesh, "rate": 0.0, "reason": host.why_not_ready(), "is_planned": False, "receivers": {}}
    if not isinstance(sending, Sending) or part is None:
        return state
    receivers: dict[str, dict[str, Any]] = {
        name: {"status": "lost", "bytes": 0, "reason": None} for name in part.absent
    }
    for name in part.receivers:
        receipt = sending.receipts.get(name)
        status: str = receipt.status if receipt else "waiting"
        receivers[name] = {
            "status": "lost" if status in _UNSETTLED and host.exchange.is_silent(name) else status,
            "bytes": min(receipt.held * CONTENT_BYTES, sending.layout.size) if receipt else 0,
            "reason": (receipt and receipt.reason) or None,
        }
    return state | {
        "rate": part.rate * MEGABIT,
        "reason": host.member.obstacle() or part.reason if not part.rate else part.reason,
        "is_planned": part.edges is not None,
        "receivers": receivers,
    }


def mesh_stream_state(host: Host, mesh: str, is_source: bool) -> dict[str, Any]:
    content, part = (
        host.part(Meshes).transfers.contents.get(mesh),
        host.part(Meshes).allocation.parts.get(mesh),
    )
    status, reason = "waiting", None
    if refusal := host.part(Meshes).allocation.refusal(mesh):
        status, reason = "refused", refusal
    elif part is None:
        absence = (
            "no scenario has such a mesh; give a `rate` to offer one" if is_source else "nobody offers it"
        )
        reason = host.why_not_ready() or absence
    elif part.goal != "cost":
        status, reason = "refused", "the mesh has no fixed rate, and carries files"
    elif is_source != (part.source == host.name):
        status, reason = "refused", f"its source is {part.source}"
    elif content is None:
        reason = "its source has no input"
    elif is_source and not part.rate:
        reason = part.reason or "the mesh has no rate yet"
    else:
        status, reason = "active", part.reason
    state: dict[str, Any] = {"status": status, "reason": reason, "rate": part.rate * MEGABIT if part else 0.0}
    if isinstance(content, LiveSource):
        state |= {"input_bytes": content.input_bytes, "dropped_datagrams": content.dropped_datagrams}
    elif isinstance(content, LiveReceiver):
        state |= {"delivered_bytes": content.delivered_bytes, "lost_segments": content.lost_segments}
    return state
