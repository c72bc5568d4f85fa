import asyncio
import signal
import subprocess
import sys

import pytest

from overlayd.client import ApiError, Client
from tests.overlays import CONFIGS
from tests.processes import PATIENCE, daemons, wait_until  # noqa: F401

LINKS = {"links": {"wan": {"capacity": "12Mbps"}}}


@pytest.fixture
def office(daemons):  # noqa: F811
    return daemons.start({"name": "office", "scenario": LINKS}).wait_for()


async def reaches(flow, expected):
    async with asyncio.timeout(PATIENCE):
        async for rate in flow.rates():
            if rate == pytest.approx(expected, rel=0.01):
                return
    pytest.fail("the flow ended")


async def test_flows_share_by_weight_and_take_over_what_a_closed_one_had(office):
    async with Client(office.url) as client, client.flow("a/b é", route=["wan"], weight=2) as first:
        async with client.flow("second", route=["wan"]) as second:
            await reaches(second, 4e6)
            await reaches(first, 8e6)
            assert await client.rate("second") == pytest.approx(4e6, rel=0.1)
        await reaches(first, 12e6)
        with pytest.raises(ApiError, match="closed"):
            await second.acquire(1)
    await asyncio.to_thread(wait_until, lambda: office.call("GET", "/v1/flows")[1] == {"flows": {}})


async def test_the_rate_is_zero_while_the_daemon_is_gone_and_then_comes_back(office, daemons):  # noqa: F811
    async with Client(office.url) as client, client.flow("f", route=["wan"]) as flow:
        await reaches(flow, 12e6)
        office.stop(signal.SIGKILL)
        await reaches(flow, 0)
        daemons.start(office.config)
        await reaches(flow, 12e6)


async def test_mistakes_are_named(office, daemons):  # noqa: F811
    async with Client(office.url) as client, client.flow("f", route=["wan"]) as flow:
        for name, settings, status, cause in (
            ("g", {"weight": -1}, 400, "weight"),
            ("f", {}, 409, "already"),
        ):
            with pytest.raises(ApiError, match=cause) as caught:
                async with client.flow(name, **settings):
                    pass
            assert caught.value.status == status
        with pytest.raises(ApiError, match="no flow 'ff'; did you mean 'f'"):
            await client.rate("ff")
        assert office.call("DELETE", "/v1/flows/f")[0] == 204
        with pytest.raises(ApiError, match="deleted"):
            await flow.acquire(10**9)
    async with Client(f"127.0.0.1:{daemons.port()}") as client:
        with pytest.raises(ApiError, match="no answer"):
            await client.rate("f")


def test_a_standing_flow_is_registered_changed_and_guarded(office):
    waiting = office.call("PUT", "/v1/flows/f", {"route": ["lan"]})[1]
    assert (waiting["status"], waiting["flow"]) == ("waiting", "f@office")
    office.call("PUT", "/v1/flows/f", {"route": "wan", "max_rate": "3Mbps"})
    wait_until(lambda: office.metric("overlayd_flow_rate_bytes_per_second") == {"f@office": 3e6 / 8})
    assert office.call("DELETE", "/v1/flows/f", headers={"Origin": "http://example.net"})[0] == 403


def test_the_example_moves_both_transfers(office):
    example = CONFIGS.parent / "examples" / "two_transfers.py"
    command = [sys.executable, example, "--url", office.url, "--seconds", "3"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True)
    rows = [line.split() for line in done.stdout.splitlines()]
    assert done.stderr == ""
    assert sum(float(row[1]) for row in rows) > sum(float(row[4]) for row in rows) > 0
