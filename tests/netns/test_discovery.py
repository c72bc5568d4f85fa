import pytest

from tests.netns.waiting import delivered, wait_for_state
from tests.overlays import five_flows

pytestmark = pytest.mark.netns

PATIENCE = 50


async def test_daemons_that_are_told_nothing_find_the_shared_limit_and_follow_a_change(shaped):
    testbed = await shaped(five_flows(), discover=True)

    def has_found(state, least, most):
        """A machine that stalls slows its shaped links too, so the range reaches far down."""
        uplink = state["discovered_links"].get("uplink:h0", {})
        return uplink.get("measured") and least < uplink["capacity"] < most

    def favours_the_relay(state):
        rates = delivered(state)
        return rates.get("f2", 0) > 1.3 * rates.get("f1", 0) > 0

    await wait_for_state(testbed, lambda s: has_found(s, 3.5e6, 6.6e6) and favours_the_relay(s), PATIENCE)
    testbed.network.set_capacity("l1", 3e6)
    await wait_for_state(testbed, lambda state: has_found(state, 1e6, 3.3e6), PATIENCE)
