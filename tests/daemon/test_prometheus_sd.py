import signal

import pytest

from overlayd.config.address import Endpoint
from overlayd.daemon.http import target_groups
from tests.processes import wait_until
from tests.simulated import Overlay


@pytest.mark.long
def test_hosts_are_listed_as_they_join_and_a_lost_one_stays_but_one_that_left_does_not(daemons):
    hub, crashing = daemons.pair({"name": "hub"}, {"name": "crashing"})
    leaving = daemons.start({"name": "leaving", "join": hub.config["listen"]}).wait_for()

    def listed():
        return {
            group["labels"]["overlayd_host"]: group["targets"]
            for group in hub.call("GET", "/v1/discovery")[1]
        }

    assert listed() == {daemon.config["name"]: [daemon.config["http"]] for daemon in (hub, crashing, leaving)}
    assert leaving.call("GET", "/v1/discovery")[0] == 404
    wait_until(lambda: leaving.call("GET", "/v1/overview")[1]["hosts"].keys() == listed().keys())
    leaving.stop()
    crashing.stop(signal.SIGKILL)
    wait_until(lambda: hub.metric("overlayd_member_up") == {"hub": 1, "crashing": 0})
    assert listed().keys() == {"hub", "crashing"}


def test_a_wildcard_is_the_hosts_own_address_and_a_remote_loopback_is_left_out():
    overlay = Overlay()
    overlay.start("open", http=Endpoint("0.0.0.0", 7401))
    overlay.start("private", http=Endpoint("127.0.0.1", 7401))
    overlay.start("none")
    overlay.run(1)
    assert [group["targets"] for group in target_groups(overlay.coordinator.roster, "hub")] == [["open:7401"]]
