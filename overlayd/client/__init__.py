"""For programs that publish to and consume topics, or carry their own data at a rate that a daemon sets.

async with Client() as client, client.consume("trades", "gold", filter="price > 80") as consumer:
    async for message in consumer:
        print(message.data)

async with Client() as client, client.flow("backup", route=["atlantic"], weight=2) as flow:
    for chunk in chunks:
        await flow.acquire(len(chunk))
        send(chunk)
"""

from overlayd.client.client import Client
from overlayd.client.consuming import Consumer, Message
from overlayd.client.errors import ApiError, PublishError
from overlayd.client.flows import Flow
from overlayd.client.limiter import RateLimiter

__all__ = ["ApiError", "Client", "Consumer", "Flow", "Message", "PublishError", "RateLimiter"]
