"""The metrics of meshes. A source exports those of its whole mesh, and every host those of its own edges."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import Metric

from overlayd.host.host import Host
from overlayd.meshes.data.chunks import CONTENT_BYTES
from overlayd.meshes.files.receiving import Receiving
from overlayd.meshes.part import Meshes
from overlayd.meshes.status import mesh_digests
from overlayd.runtime.metrics import column, counter, gauge
from overlayd.transport.transport import BYTES_PER_MEGABIT

_OF_STREAMS = {
    "input_bytes": "Bytes that the source has taken in.",
    "dropped_datagrams": "Input that the source dropped, since it exceeded the mesh's rate.",
    "delivered_bytes": "Bytes that have arrived whole and in order.",
    "lost_segments": "Segments that did not arrive within the latency.",
    "output_drops": "Datagrams that could not be sent to the output.",
}


def mesh_metrics(host: Host) -> Iterator[Metric]:
    meshes = mesh_digests(host.part(Meshes).allocation, host.exchange)
    wholes = {name: mesh.whole for name, mesh in meshes.items() if mesh.whole is not None}
    rates = {name: whole.rate * BYTES_PER_MEGABIT for name, whole in wholes.items()}
    text = "The rate at which the mesh reaches every receiver now."
    yield gauge("mesh_rate_bytes_per_second", text, rates, "mesh")
    fixed = {name: meshes[name].fixed_rate for name, whole in wholes.items() if not whole.is_idle}
    rates = {name: rate * BYTES_PER_MEGABIT for name, rate in fixed.items() if rate}
    text = "The rate that a least-cost mesh must carry, unless idle."
    yield gauge("mesh_fixed_rate_bytes_per_second", text, rates, "mesh")
    counts = {name: whole.receivers for name, whole in wholes.items()}
    yield gauge("mesh_receivers", "The hosts in the mesh, other than its source.", counts, "mesh")
    counts = {name: len(whole.unreached) for name, whole in wholes.items()}
    yield gauge("mesh_unreached_receivers", "Those of them that no working edge leads to.", counts, "mesh")
    counts = {name: whole.trees for name, whole in wholes.items()}
    yield gauge("mesh_trees", "The spanning trees that the rate is split over.", counts, "mesh")
    counts = {name: whole.iterations for name, whole in wholes.items()}
    yield counter("mesh_iterations", "Rounds of the algorithm.", counts, "mesh")

    edges, costs = {}, {}
    for name, mesh in meshes.items():
        for receiver, edge in mesh.edges.items():
            edges[name, host.name, receiver] = edge.rate * BYTES_PER_MEGABIT
        if any(edge.cost for edge in mesh.edges.values()):
            costs[name, host.name] = sum(edge.cost * edge.rate for edge in mesh.edges.values())
    text = "The rate at which the edge may send now."
    yield gauge("mesh_edge_rate_bytes_per_second", text, edges, "mesh", "sender", "receiver")
    yield gauge("mesh_cost", "The sum over the sender's edges of cost times Mbit/s.", costs, "mesh", "sender")


def transfer_metrics(host: Host, stream_states: Mapping[str, Any]) -> Iterator[Metric]:
    contents = host.part(Meshes).transfers.contents.items()
    files = {mesh: content for mesh, content in contents if isinstance(content, Receiving)}
    sizes = {mesh: file.layout.size for mesh, file in files.items()}
    yield gauge("transfer_size_bytes", "What is being received.", sizes, "mesh")
    held = {mesh: min(file.held * CONTENT_BYTES, file.layout.size) for mesh, file in files.items()}
    yield gauge("transfer_held_bytes", "How much of it is verified.", held, "mesh")
    corrupt = {mesh: file.corrupt_chunks for mesh, file in files.items()}
    yield counter("transfer_corrupt_chunks", "Chunks that did not match their hash.", corrupt, "mesh")
    for key, text in _OF_STREAMS.items():
        yield counter(f"mesh_stream_{key}", text, column(stream_states, key), "mesh")
