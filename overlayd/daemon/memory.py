"""Keeps a daemon's resident memory near what it uses now, and not at the most that it ever used."""

import asyncio
import ctypes
import gc
import time

LEAST_GAP = 20.0
# A collection stops everything, so with many objects it is rare.
GAP_PER_PAUSE = 5000


async def keep_memory_level() -> None:
    # What the imports made lasts for good. Walking it would make each full collection take tens of ms.
    gc.freeze()
    trim, pause = getattr(ctypes.CDLL(None), "malloc_trim", None), 0.0
    while True:
        await asyncio.sleep(max(LEAST_GAP, GAP_PER_PAUSE * pause))
        began_at = time.thread_time()
        # Python counts objects and not bytes, so a few cycles that hold large buffers could wait for hours.
        gc.collect()
        if trim is not None:
            trim(0)
        pause = time.thread_time() - began_at
