"""Which chunks of an archive a receiver has, and the blocks of those that it is putting together."""

from collections.abc import Sequence

from overlayd.meshes.data.availability import low_bits
from overlayd.meshes.data.chunks import BLOCK_BYTES, BLOCKS_PER_CHUNK, Layout
from overlayd.meshes.files.chunk_cache import ChunkCache
from overlayd.meshes.files.storage import Store
from overlayd.wire.messages.transfers import WINDOW

# Beyond the first, the blocks of the oldest incomplete chunk go to the store. Beyond the second, a
# block that would begin another chunk is dropped, unless it is among the next to be asked for.
MAX_BUFFERED = 128
MAX_BEGUN = 32768


class Reassembly:
    def __init__(self, layout: Layout, store: Store, held: bytes) -> None:
        self.cache = ChunkCache(store)
        self.block_bytes: float = BLOCK_BYTES
        self.end = layout.chunks
        bits = int.from_bytes(held, "little")
        self.count = bits.bit_count()
        self.base = (~bits & bits + 1).bit_length() - 1
        self.reach = bits.bit_length()
        self._layout = layout
        self._store = store
        self._held = bytearray(held)
        # By chunk: the blocks that are missing, which is none while it is being checked.
        self._missing: dict[int, int] = {}
        self._buffered: dict[int, dict[int, bytes]] = {}

    def has(self, chunk: int) -> bool:
        return chunk < self.end and bool(self._held[chunk >> 3] >> (chunk & 7) & 1)

    def window(self) -> int:
        bits = int.from_bytes(self._held[self.base >> 3 : (self.base + WINDOW >> 3) + 1], "little")
        return bits >> (self.base & 7) & low_bits(WINDOW)

    def begun(self) -> int:
        return sum(1 << place for place in range(WINDOW) if self.base + place in self._missing)

    def missing(self, item: int) -> int:
        if item in self._missing:
            return self._missing[item]
        return 0 if item >= self.end or self.has(item) else low_bits(self._layout.blocks_in(item))

    def blocks(self, item: int) -> Sequence[tuple[int, bytes]] | None:
        return self.cache.get(item) if self.has(item) else ()

    def add(self, index: int, body: bytes) -> None:
        chunk, place = divmod(index, BLOCKS_PER_CHUNK)
        missing = self.missing(chunk)
        if not missing >> place & 1 or self._store.is_behind:
            return
        if len(body) != min(self._layout.chunk_bytes(chunk) - place * BLOCK_BYTES, BLOCK_BYTES):
            return
        if len(self._missing) >= MAX_BEGUN and chunk not in self._missing and chunk >= self.base + WINDOW:
            return
        self._missing[chunk] = missing = missing ^ 1 << place
        self._buffered.setdefault(chunk, {})[place] = body
        if not missing:
            self._store.write(chunk, self._buffered.pop(chunk), is_last=True)
        elif len(self._buffered) > MAX_BUFFERED:
            oldest = next(iter(self._buffered))
            self._store.write(oldest, self._buffered.pop(oldest), is_last=False)

    def note_checked(self, chunk: int, is_sound: bool) -> None:
        del self._missing[chunk]
        if is_sound:
            self._held[chunk >> 3] |= 1 << (chunk & 7)
            self.count, self.reach = self.count + 1, max(self.reach, chunk + 1)
            while self.has(self.base):
                self.base += 1

    def lose(self, chunk: int) -> None:
        if self.has(chunk):
            self._held[chunk >> 3] ^= 1 << (chunk & 7)
            self.count, self.base = self.count - 1, min(self.base, chunk)
