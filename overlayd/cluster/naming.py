"""Names for the flows and links that no scenario has named. They are readable where that is unambiguous."""

from functools import lru_cache
from hashlib import blake2b

from overlayd.wire.share import PATH_PREFIX

_MAX_BYTES = 120


@lru_cache(1 << 16)
def path_name(sender: str, receiver: str) -> str:
    """The link that stands for whatever only the flows between these two hosts cross."""
    name = f"{PATH_PREFIX}{sender}>{receiver}"
    return unique_name(name, name.count(">") == 1 and "/" not in name, sender, receiver)


def unique_name(name: str, is_unambiguous: bool, *parts: str) -> str:
    if is_unambiguous and len(name.encode()) <= _MAX_BYTES:
        return name
    digest = blake2b("\0".join(parts).encode(), digest_size=8).hexdigest()
    return f"{name.encode()[: _MAX_BYTES - 20].decode(errors='ignore')}/#{digest}"
