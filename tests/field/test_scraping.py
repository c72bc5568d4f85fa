"""Flows that come and go by the thousand, under a scraper that never rests."""

import asyncio
from contextlib import AsyncExitStack

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from overlayd.client import Client
from tests.processes import wait_until
from tests.traffic import Sink

FLOWS, AT_ONCE = 5000, 50
SCRAPES_PER_SECOND = 20


def series_in(text):
    families = text_string_to_metric_families(text)
    return {(sample.name, *sample.labels.values()) for family in families for sample in family.samples}


@pytest.mark.field
@pytest.mark.timeout(300)
async def test_no_series_outlives_its_flow_and_no_scrape_fails_or_disturbs_a_stream(broadcast):
    # On a busy machine, a measured path would be taken for a narrow one.
    origin = broadcast.publisher({"latency": "2s"}, discover="off")
    broadcast.subscriber("leaf", Sink())
    player = broadcast.play(50)
    broadcast.wait_for_data("leaf", 100)
    before, seen = series_in(origin.get("/metrics")[1]), set()

    async def scrape():
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            while True:
                turn = asyncio.create_task(asyncio.sleep(1 / SCRAPES_PER_SECOND))
                async with session.get(f"{origin.url}/metrics") as reply:
                    seen.update(series_in(await reply.text()))
                await turn

    async with Client(origin.url) as client, asyncio.TaskGroup() as tasks:
        scraper = tasks.create_task(scrape())
        for first in range(0, FLOWS, AT_ONCE):
            async with AsyncExitStack() as stack:
                opening = [client.flow(f"passing-{number}") for number in range(first, first + AT_ONCE)]
                flows = await asyncio.gather(*map(stack.enter_async_context, opening))
                await asyncio.gather(*(flow.acquire(1) for flow in flows))
        scraper.cancel()

    def passing(series):
        return {labels[-1] for labels in series if "passing" in labels[-1]}

    assert len(passing(seen)) > FLOWS / 10
    wait_until(lambda: not passing(series_in(origin.get("/metrics")[1])), "the series to end")
    # A link's series come and go with what is measured of it.
    assert {
        labels for labels in series_in(origin.get("/metrics")[1]) - before if "link" not in labels[0]
    } == set()
    broadcast.finish(player, "leaf")
    assert broadcast.sinks["leaf"].missing == 0
