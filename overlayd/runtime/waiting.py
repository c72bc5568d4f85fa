"""Waits for the host's state to change. The core has no callbacks, so this looks now and then."""

import asyncio
import time
from collections.abc import Callable

POLL_INTERVAL = 0.01


async def until(condition: Callable[[], object], patience: float, interval: float = POLL_INTERVAL) -> bool:
    """Says whether the condition came true within `patience` seconds."""
    give_up_at = time.monotonic() + patience
    while not condition():
        if time.monotonic() >= give_up_at:
            return False
        await asyncio.sleep(interval)
    return True
