"""Lets a process that works in short turns wake on time on a busy machine, at its normal priority."""

import ctypes
import os
import platform
from struct import pack

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_ATTRIBUTES = "=IIQiIQQQ"
_ATTRIBUTE_BYTES = 48
SLICE_NANOSECONDS = 100_000


def ask_for_short_turns() -> None:
    """Since Linux 6.12, a shorter slice runs sooner, with no larger share. Earlier ones ignore it."""
    number = _SCHED_SETATTR.get(platform.machine())
    if number is not None and os.sched_getscheduler(0) == os.SCHED_OTHER:
        attributes = pack(
            _ATTRIBUTES, _ATTRIBUTE_BYTES, os.SCHED_OTHER, 0, os.nice(0), 0, SLICE_NANOSECONDS, 0, 0
        )
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)
