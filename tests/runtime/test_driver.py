import asyncio
import time

from overlayd.config.address import Endpoint
from overlayd.host.settings import HostSettings
from overlayd.runtime.driver import Driver
from overlayd.runtime.net.sockets import open_overlay_sockets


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
