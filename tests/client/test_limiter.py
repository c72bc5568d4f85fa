"""On an event loop whose clock jumps to the next timer."""

import asyncio
import selectors

import pytest

from overlayd.client import RateLimiter


class JumpingSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "nothing would ever wake the loop"
        self.now += timeout
        return super().select(0)


def in_virtual_time(work):
    """The work's result, and the seconds that it took."""
    selector = JumpingSelector()
    loop = asyncio.SelectorEventLoop(selector)
    loop.time = lambda: selector.now
    try:
        return loop.run_until_complete(work), selector.now
    finally:
        loop.close()


@pytest.mark.parametrize("size", [100, 1_000_000])
def test_senders_together_keep_to_the_rate_whatever_their_chunks(size):
    async def work():
        limiter = RateLimiter(8 * size * 10)

        async def send():
            for _ in range(50):
                await limiter.acquire(size)

        await asyncio.gather(send(), send())

    assert in_virtual_time(work())[1] == pytest.approx(10, rel=0.001)


def test_an_idle_time_earns_only_the_burst():
    async def work():
        limiter = RateLimiter(8000, burst=0.5)
        await limiter.acquire(0)
        await asyncio.sleep(100)
        for _ in range(150):
            await limiter.acquire(10)

    assert in_virtual_time(work())[1] == pytest.approx(101, abs=0.02)


def test_a_waiting_sender_follows_the_rate_from_zero_up():
    async def work():
        limiter = RateLimiter()
        sending = asyncio.create_task(limiter.acquire(1000))
        await asyncio.sleep(5)
        limiter.rate = 80
        await asyncio.sleep(1)
        limiter.rate = 8000
        await sending

    assert in_virtual_time(work())[1] == pytest.approx(7, abs=0.02)


@pytest.mark.parametrize("rate", [-1, float("nan"), float("inf")])
def test_impossible_rates_are_refused(rate):
    with pytest.raises(ValueError, match="rate must be"):
        RateLimiter(rate)
