"""Coarse and early timers, and ceilings that hold for every byte."""

import asyncio
from bisect import bisect_right
from math import floor, inf

import pytest
import uvloop

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.address import Endpoint
from overlayd.host.settings import HostSettings
from overlayd.runtime.driver import SHORTEST_WAIT, Driver
from overlayd.runtime.net.sockets import open_overlay_sockets
from overlayd.sim.fabric import Fabric, Wire
from overlayd.transport.bursts import BURST
from overlayd.transport.packet import PACKET_OVERHEAD
from tests.streaming import Studio

SIZE = 900
WIRE_BITS = 8 * (SIZE + PACKET_OVERHEAD + 28)


class CoarseTimers:
    """A host whose timers count whole milliseconds and round down, as uvloop's do."""

    def __init__(self, host):
        self.wakings = 0
        self._host = host

    def __getattr__(self, name):
        return getattr(self._host, name)

    @property
    def deadline(self):
        now = self._host.exchange.now
        wait = max(self._host.deadline - now, SHORTEST_WAIT)
        return wait if wait == inf else now + floor(wait * 1000) / 1000

    def transmit(self):
        self.wakings += 1
        return self._host.transmit()


@pytest.mark.field
@pytest.mark.parametrize("per_second", [50, 700, 5000])
def test_the_pace_is_kept_on_coarse_timers(per_second):
    studio = Studio()
    studio.chain("a", downlink=per_second * WIRE_BITS)
    origin = studio.hosts["origin"] = CoarseTimers(studio.hosts["origin"])

    def overfeed(seconds):
        # In few lumps, so that timers and not input set the pace.
        for _ in range(10 * seconds):
            studio.send([SIZE] * round(0.12 * per_second))
            studio.run(0.1)

    overfeed(3)
    studio.arrived_at["a"].clear()
    origin.wakings = 0
    overfeed(30)
    times = studio.arrived_at["a"]
    assert len(times) == pytest.approx(30 * per_second, rel=0.02)
    largest_burst = max(bisect_right(times, time + 0.001) - index for index, time in enumerate(times))
    assert largest_burst <= BURST * per_second + 1
    assert origin.wakings < 30 * (3 * min(per_second, 350) + 50)


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_a_timer_that_fires_early_does_not_spin(run):
    async def count_wakings():
        udp_socket, listener = open_overlay_sockets(Endpoint("127.0.0.1", 0))
        driver = Driver(HostSettings("a", (bytes(32),), None, 1), (), udp_socket)
        host, transmit, wakings = driver.host, driver.host.transmit, []

        def always_nearly_due():
            datagrams = transmit()
            host.deadline = host.exchange.now + 0.0004
            wakings.append(host.exchange.now)
            return datagrams

        host.transmit = always_nearly_due
        await driver.start(listener)
        while len(wakings) < 100:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        driver.close()
        return wakings

    wakings = run(count_wakings())
    assert len(wakings) / (wakings[-1] - wakings[0]) < 2 / SHORTEST_WAIT


@pytest.mark.field
@pytest.mark.parametrize("discover", ["off", "streams"])
@pytest.mark.parametrize("cap", [5e6, 7.8e6])
def test_repairs_and_control_stay_under_the_cap_and_loss_ends_with_the_limit(cap, discover):
    studio, proxy = Studio(coordinator_config=CoordinatorConfig(discover=discover)), Wire(5e6)
    studio.network.fabric = Fabric({"proxy": proxy}, {("origin", "a"): ["proxy"]})
    studio.publisher(uplink=cap)
    studio.subscriber("a")
    studio.play(7e6 / 8 / 1200, 1200)

    def bits_sent():
        return 8 * sum(size for (sender, _), size in studio.wire_bytes.items() if sender == "origin")

    def assert_capped(seconds):
        before = bits_sent()
        studio.run(seconds)
        assert bits_sent() - before <= cap * (seconds + BURST)

    assert_capped(20)
    assert len(studio.numbers("a")) < 0.75 * len(studio.sent["live", 0])
    proxy.capacity = 1e9
    assert_capped(15)
    lost = studio.state("a")["inbound"]["live/origin>a"]["lost_packets"]
    first = len(studio.sent["live", 0])
    studio.run(3)
    studio.finish()
    assert studio.state("a")["inbound"]["live/origin>a"]["lost_packets"] == lost
    arrived = sum(number >= first for number in studio.numbers("a"))
    assert (arrived == len(studio.sent["live", 0]) - first) == (cap > 7e6)
