"""The chunks that were used last, ready to be sent."""

from overlayd.meshes.data.chunks import BLOCK_BYTES, BLOCKS_PER_CHUNK
from overlayd.meshes.files.storage import Origin

MAX_CHUNKS = 128
MAX_LOADING = 48

Blocks = list[tuple[int, bytes]]


class ChunkCache:
    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._chunks: dict[int, Blocks] = {}
        self._loading: set[int] = set()

    def get(self, chunk: int) -> Blocks | None:
        """None until it has been loaded, which this sets going."""
        blocks = self._chunks.pop(chunk, None)
        if blocks is not None:
            self._chunks[chunk] = blocks
        elif chunk not in self._loading and len(self._loading) < MAX_LOADING:
            self._loading.add(chunk)
            self._origin.load(chunk)
        return blocks

    def put(self, chunk: int, data: bytes | None) -> None:
        self._loading.discard(chunk)
        if data is not None:
            starts = enumerate(range(0, len(data), BLOCK_BYTES), chunk * BLOCKS_PER_CHUNK)
            self._chunks[chunk] = [(index, data[start : start + BLOCK_BYTES]) for index, start in starts]
        if len(self._chunks) > MAX_CHUNKS:
            del self._chunks[next(iter(self._chunks))]
