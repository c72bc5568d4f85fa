"""Prints a topic's messages on standard output, and what happens to the consumer on standard error."""

import asyncio
import sys

import overlayd.client
from overlayd.cli.terminal import printable_json
from overlayd.runtime.api_client import ApiClient, refusal, route

STATUS_INTERVAL = 0.2


class _GapReport:
    """Tells of a gap as soon as it is known, and not again with the next message."""

    def __init__(self) -> None:
        self.told: int | None = 0

    def tell(self, missed: int | None) -> None:
        if missed != 0 and missed != self.told and self.told is not None:
            how_many = "an unknown number of" if missed is None else f"{missed - self.told:,}"
            print(f"missed {how_many} messages", file=sys.stderr)
            self.told = missed


async def print_messages(
    daemon: ApiClient,
    topic: str,
    class_name: str | None,
    wanted: str | None,
    name: str | None,
    count: int | None,
) -> None:
    # Says what is wrong with the address or the topic in the same words as the other commands.
    daemon.call("GET", route("topics", topic))
    try:
        async with (
            overlayd.client.Client(str(daemon.address), token=daemon.token) as client,
            client.consume(topic, class_name, filter=wanted, name=name) as consumer,
        ):
            gaps = _GapReport()
            reporting = asyncio.create_task(_report_status(consumer, gaps))
            try:
                await _print(consumer, gaps, count, acknowledges=name is not None)
            finally:
                reporting.cancel()
    except overlayd.client.ApiError as error:
        raise refusal(error.status, error) from None


async def _print(
    consumer: overlayd.client.Consumer, gaps: _GapReport, count: int | None, acknowledges: bool
) -> None:
    printed = 0
    async for message in consumer:
        gaps.tell(message.missed)
        gaps.told = 0
        # Flushed before it is acknowledged.
        sys.stdout.buffer.write(printable_json(message.text).encode() + b"\n")
        sys.stdout.buffer.flush()
        if acknowledges:
            await consumer.ack(message)
        if (printed := printed + 1) == count:
            return


async def _report_status(consumer: overlayd.client.Consumer, gaps: _GapReport) -> None:
    said: str | None = ""
    while True:
        await asyncio.sleep(STATUS_INTERVAL)
        gaps.tell(consumer.missed)
        if consumer.reason != said:
            said = consumer.reason
            print("admitted" if said is None else f"waiting: {said}", file=sys.stderr)
