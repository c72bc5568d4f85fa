"""Metrics of the files and streams that meshes carry. A series ends with its transfer or stream."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from overlayd.meshes.data.chunks import CONTENT_BYTES
from overlayd.meshes.files.receiving import Receiving
from overlayd.meshes.io.mesh_streams import MeshStreams
from overlayd.meshes.transfers import Transfers

_OF_STREAMS = {
    "input_bytes": "Bytes that the source has taken in.",
    "dropped_datagrams": "Input that the source dropped, since it exceeded the mesh's rate.",
    "delivered_bytes": "Bytes that have arrived whole and in order.",
    "lost_segments": "Segments that did not arrive within the latency.",
    "output_drops": "Datagrams that could not be sent to the output.",
}


class TransferCollector(Collector):
    def __init__(self, transfers: Transfers, mesh_streams: MeshStreams) -> None:
        self._transfers = transfers
        self._mesh_streams = mesh_streams

    def collect(self) -> Iterator[Metric]:
        labels = ["mesh"]
        size = GaugeMetricFamily("overlayd_transfer_size_bytes", "What is being received.", labels=labels)
        held = GaugeMetricFamily("overlayd_transfer_held_bytes", "How much of it is verified.", labels=labels)
        corrupt = CounterMetricFamily(
            "overlayd_transfer_corrupt_chunks", "Chunks that did not match their hash.", labels=labels
        )
        for mesh, content in self._transfers.contents.items():
            if isinstance(content, Receiving):
                size.add_metric([mesh], content.layout.size)
                held.add_metric([mesh], min(content.held * CONTENT_BYTES, content.layout.size))
                corrupt.add_metric([mesh], content.corrupt_chunks)
        yield from (size, held, corrupt)
        states = self._mesh_streams.states()
        for key, text in _OF_STREAMS.items():
            counter = CounterMetricFamily(f"overlayd_mesh_stream_{key}", text, labels=labels)
            for mesh, state in states.items():
                if key in state:
                    counter.add_metric([mesh], state[key])
            yield counter
