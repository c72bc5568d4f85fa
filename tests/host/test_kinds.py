"""A kind of traffic plugs in from outside the package, and shares the network with the others."""

import json

import pytest

from overlayd.host.status.state import host_state
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.sim.network import Conditions
from overlayd.wire import codec
from overlayd.wire.message_type import MessageType
from overlayd.wire.messages import MESSAGE_TYPES
from tests.host.toy import BLOCK, MIRROR, Counted
from tests.limits.local import eventually, local_daemon
from tests.simulated import Overlay


@pytest.fixture(autouse=True)
def _forget_messages():
    yield
    if registered := MESSAGE_TYPES.pop(Counted, None):
        del codec._READERS[registered.code]


def test_a_new_kind_is_priced_beside_a_stream_and_its_data_is_paced_and_repaired():
    overlay = Overlay(Conditions(loss=0.02), kinds=(*TRAFFIC_KINDS, MIRROR))
    a, b = overlay.start("a", uplink=2e6), overlay.start("b")
    overlay.publish("a", "live")
    overlay.saturate("a", "live")
    overlay.subscribe("b", "live")
    overlay.network.act("a", lambda host: host.parts["mirror"].mirror_to("b"))
    overlay.run(2)
    assert overlay.rates() == pytest.approx({"live/a>b": 1e6, "mirror:a": 1e6}, rel=0.01)

    before = host_state(b)["mirror"]["received"]
    overlay.run(5)
    received = host_state(b)["mirror"]["received"]
    assert 0.85e6 < (received - before) * len(BLOCK) * 8 / 5 < 1e6
    assert received - 100 < host_state(a)["mirror"]["confirmed"] <= received
    _, incoming = b.transport.incoming["mirror:a"]
    assert incoming.repaired_packets > 0 == incoming.lost_packets

    overlay.network.act("a", lambda host: host.parts["mirror"].mirror_to(""))
    overlay.run(2)
    assert overlay.rates() == pytest.approx({"live/a>b": 2e6}, rel=0.01)
    assert "mirror:a" not in b.transport.incoming


def test_a_host_needs_none_of_the_supplied_kinds():
    overlay = Overlay(kinds=[MIRROR])
    _, b = overlay.start("a", uplink=1e6), overlay.start("b")
    overlay.network.act("a", lambda host: host.parts["mirror"].mirror_to("b"))
    overlay.run_until(lambda: b.parts["mirror"].received > 100)
    assert host_state(b).keys() == {"host", "flows", "links", "utility", "mirror"}


async def test_a_new_kind_runs_between_real_daemons():
    kinds = (*TRAFFIC_KINDS, MIRROR)
    async with (
        local_daemon(kinds, uplink="1M") as a,
        local_daemon(kinds, name="b", join=str(a.daemon.listen)) as b,
    ):

        async def is_confirmed():
            return json.loads((await a.ask("GET /v1/state"))[1])["mirror"]["confirmed"] > 20

        a.daemon.driver.wake()
        a.daemon.driver.host.parts["mirror"].mirror_to("b")
        await eventually(is_confirmed)
        assert b.daemon.driver.host.parts["mirror"].received > 20


def test_a_message_code_that_is_taken_is_refused():
    with pytest.raises(ValueError, match="the code 1 of Counted is taken"):
        codec.register_messages({Counted: MessageType(1, 0)})
