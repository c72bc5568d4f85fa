"""For programs that carry their own data, and want a daemon to tell them how fast.

async with Client() as client, client.flow("backup", route=["atlantic"], weight=2) as flow:
    for chunk in chunks:
        await flow.acquire(len(chunk))
        send(chunk)
"""

from overlayd.client.flows import ApiError, Client, Flow
from overlayd.client.limiter import RateLimiter

__all__ = ["ApiError", "Client", "Flow", "RateLimiter"]
