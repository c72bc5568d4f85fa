"""How an archive is cut up. A chunk begins with its own hash, and travels as blocks."""

from hashlib import sha256
from typing import NamedTuple

BLOCK_BYTES = 2048
BLOCKS_PER_CHUNK = 32
CHUNK_BYTES = BLOCK_BYTES * BLOCKS_PER_CHUNK
HASH_BYTES = 32
CONTENT_BYTES = CHUNK_BYTES - HASH_BYTES


class Layout(NamedTuple):
    """An archive, by its SHA-256 and its size."""

    digest: bytes
    size: int

    @property
    def chunks(self) -> int:
        return -(-self.size // CONTENT_BYTES)

    def content_bytes(self, chunk: int) -> int:
        return min(self.size - chunk * CONTENT_BYTES, CONTENT_BYTES)

    def chunk_bytes(self, chunk: int) -> int:
        return HASH_BYTES + self.content_bytes(chunk)

    def blocks_in(self, chunk: int) -> int:
        return -(-self.chunk_bytes(chunk) // BLOCK_BYTES)

    def seal(self, chunk: int, content: bytes) -> bytes:
        return self._hash(chunk, content) + content

    def is_sound(self, chunk: int, data: bytes) -> bool:
        is_whole = len(data) == self.chunk_bytes(chunk)
        return is_whole and data[:HASH_BYTES] == self._hash(chunk, data[HASH_BYTES:])

    def _hash(self, chunk: int, content: bytes) -> bytes:
        """It covers the place too, so a chunk is sound nowhere else."""
        return sha256(self.digest + chunk.to_bytes(4) + content).digest()
