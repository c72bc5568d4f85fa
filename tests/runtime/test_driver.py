import asyncio
import socket
import time

import pytest

from overlayd.config.address import Endpoint
from overlayd.host.settings import HostSettings
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.sockets import open_overlay_sockets
from tests.processes import PATIENCE


@pytest.fixture
async def driver():
    udp, listener = open_overlay_sockets(Endpoint("127.0.0.1", 0))
    driver = Driver(HostSettings("a", (bytes(32),), "127.0.0.1", 1, ()), (), udp)
    await driver.start(listener)
    yield driver
    driver.close()


def send_to(driver):
    """The driver reads it only once the caller waits."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.sendto(b"x", next(iter(driver.inputs)).getsockname())


async def test_what_is_sent_after_other_work_bears_the_time_of_sending():
    udp, listener = open_overlay_sockets(Endpoint("127.0.0.1", 0))
    driver = Driver(HostSettings("a", (bytes(32),), "127.0.0.1", 1, ()), (), udp)
    flushed = asyncio.get_running_loop().create_future()
    driver.on_flushed.append(lambda: flushed.done() or flushed.set_result(driver.host.exchange.now))
    await driver.start(listener)
    time.sleep(0.01)  # noqa: ASYNC251
    worked_until = time.monotonic()
    try:
        assert await flushed >= worked_until
    finally:
        driver.close()


async def test_a_wait_ends_with_the_flush_that_follows_a_datagram(driver):
    send_to(driver)
    async with asyncio.timeout(PATIENCE):
        assert await driver.until(lambda: driver.received_bytes)


async def test_a_wait_looks_again_only_after_a_flush(driver):
    looks, flushes = [], []
    driver.on_flushed.append(lambda: flushes.append(None))
    send_to(driver)
    assert not await driver.until(lambda: looks.append(None), 0.2, gap=0)
    # And once at each end.
    assert len(looks) <= len(flushes) + 2


async def test_a_change_outside_the_host_ends_a_wait_without_a_flush(driver):
    driver.fail(ValueError())
    is_set = asyncio.Event()
    waiting = asyncio.create_task(driver.until(is_set.is_set))
    await asyncio.sleep(0.01)
    is_set.set()
    driver.notify()
    assert await asyncio.wait_for(waiting, PATIENCE)


async def test_an_error_in_a_condition_costs_only_its_waiter(driver):
    send_to(driver)
    with pytest.raises(ZeroDivisionError):
        await driver.until(lambda: driver.received_bytes and 1 / 0, PATIENCE)
    assert not driver.failure.done()
