import pytest

from tests.netns.waiting import delivered, wait_for_state
from tests.overlays import FIVE_FLOWS_OPTIMUM, five_flows, near

pytestmark = pytest.mark.netns


async def test_daemons_that_are_told_nothing_find_the_optimum_and_follow_a_change(shaped):
    testbed = await shaped(five_flows(), discover=True)

    def has_found(state, capacity):
        uplink = state["discovered_links"].get("uplink:h0", {})
        return uplink.get("measured") and uplink["capacity"] == near(capacity, 0.15)

    await wait_for_state(
        testbed, lambda s: has_found(s, 6e6) and delivered(s) == near(FIVE_FLOWS_OPTIMUM, 0.15)
    )
    testbed.network.set_capacity("l1", 3e6)
    await wait_for_state(testbed, lambda state: has_found(state, 3e6))
