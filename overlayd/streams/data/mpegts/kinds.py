"""The 16 bits of a unit's kind: all that a relay knows about its contents."""

from typing import Final

ROLE: Final = 0x0007
ESSENTIAL: Final = 0
# On a video PID but not understood. Never thinned, but renumbered with the frames around it.
OPAQUE: Final = 1
KEY: Final = 2
REFERENCE: Final = 3
DISPOSABLE: Final = 4
# Stands in for a dropped unit, and carries only its PCR.
CLOCK: Final = 5
NULL: Final = 6

FRAMES: Final = (KEY, REFERENCE, DISPOSABLE)

# The first unit of a frame.
START: Final = 0x0008
# More of the same input datagram follows.
MORE: Final = 0x0010
# The first unit of the stream.
FIRST: Final = 0x0020
# On a key frame: an HEVC CRA picture. On other frames: a leading picture, which needs the previous group.
OPEN: Final = 0x0040
# Set by a relay on a key frame when it has cut the previous group short.
RESUMED: Final = 0x0080

MAX_TRACKS: Final = 16
TRACK_SHIFT: Final = 8
TRACK: Final = (MAX_TRACKS - 1) << TRACK_SHIFT

# The track's count of links before this frame, so that a subscriber can tell when it has missed one.
LINKS_SHIFT: Final = 12
LINKS_MODULUS: Final = 16


def is_leading(kind: int) -> bool:
    return bool(kind & OPEN) and kind & ROLE != KEY


def is_leading_reference(kind: int) -> bool:
    return kind & (ROLE | OPEN) == REFERENCE | OPEN


def is_link(kind: int) -> bool:
    """Whether the rest of the group may depend on this frame."""
    return kind & ROLE == KEY or kind & (ROLE | OPEN) == REFERENCE


def label(kind: int) -> str:
    role = kind & ROLE
    if role in (ESSENTIAL, OPAQUE):
        return "essential"
    return "key" if role == KEY else "reference" if role == REFERENCE else "disposable"
