import json
from contextlib import closing

import pytest

from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.rotation import add_key, promote_key, retire_keys
from overlayd.daemon.reload import _reloadable
from tests.processes import wait_for_rates, wait_until
from tests.traffic import STREAM, Broadcast, Sink, udp_socket

SUCCESS = "overlayd_config_last_reload_successful"
# Long enough that a stall of the machine loses nothing.
PATIENT = {"latency": "10s"}


def flowing(sink):
    count = sink.count
    wait_until(lambda: sink.count > count + 20, "more data")


def start_stream(broadcast, sink):
    """Gives a player whose every datagram, from the number given too, must arrive."""
    player = broadcast.play(200, 200)
    flowing(sink)
    return player, player.sent


def assert_whole(broadcast, player, first, name):
    broadcast.finish(player, name)
    assert [n for n in broadcast.sinks[name].numbers if n >= first] == list(range(first, player.sent))


def test_capacities_and_weights_change(daemons):
    def scenario(weight):
        flow = {"from": "b", "to": "a", "max_rate": "50M"}
        return {"flows": {"f": flow | {"utility": {"weight": weight}}, "g": flow}}

    a, b = daemons.pair({"scenario": scenario(1)}, {"uplink": "6M"})
    wait_for_rates({"f": 3e6, "g": 3e6}, b.url)
    assert a.reload(scenario=scenario(2))
    wait_for_rates({"f": 4e6, "g": 2e6}, b.url)
    assert b.reload(uplink="9M")
    wait_for_rates({"f": 6e6, "g": 3e6}, b.url)
    assert a.reload(downlink="3M")
    wait_for_rates({"f": 2e6, "g": 1e6}, b.url)


def test_a_stream_has_no_gap_through_good_and_bad_reloads(daemons):
    with Broadcast(daemons) as broadcast, udp_socket() as taken:
        origin, sink = broadcast.publisher(PATIENT), Sink()
        edge = broadcast.subscriber("edge", sink)
        player, first = start_stream(broadcast, sink)
        assert edge.call("PUT", "/v1/subscribe/by-api", {})[0] < 300
        assert edge.reload(subscribe={STREAM: {"to": sink.url, "weight": 3}, "extra": {}}, max_children=2)
        assert edge.stream("extra")
        flowing(sink)

        live, port = origin.config["publish"][STREAM], daemons.port()
        second = {"inputs": f"udp://127.0.0.1:{port}"}
        busy = {"inputs": f"udp://127.0.0.1:{taken.getsockname()[1]}"}
        assert not origin.reload(publish={"second": second, "busy": busy}, uplink="8kbps")
        assert "publish.busy.inputs: cannot listen" in origin.log
        udp_socket(port).close()
        origin.config_file.write_text("{broken")
        assert not origin.reload()
        assert origin.metric(SUCCESS) == {"": 0}
        flowing(sink)

        assert origin.reload(publish={STREAM: live | {"max_rate": "50M"}, "second": second}, uplink="90M")
        assert origin.metric(SUCCESS) == {"": 1}
        origin.wait_for_stream("second")
        assert origin.reload(publish={STREAM: live, "renamed": second})
        origin.wait_for_stream("renamed")
        assert origin.reload(publish={STREAM: live})
        udp_socket(port).close()
        assert edge.reload(subscribe={STREAM: {"to": sink.url}})
        assert (bool(edge.stream("by-api")), edge.stream("extra")) == (True, {})
        flowing(sink)
        assert_whole(broadcast, player, first, "edge")


def test_a_reload_respects_what_the_api_is_doing(daemons):
    port = daemons.port()
    address = f"udp://127.0.0.1:{port}"
    daemon = daemons.start({"name": "a", "subscribe": {"x": {}}}).wait_for()
    assert daemon.call("PUT", "/v1/publish/x", {"inputs": address})[0] < 300
    assert not daemon.reload(subscribe={"x": {"to": address}})
    assert "makes a loop" in daemon.log
    with closing(daemon.connect()) as connection, udp_socket() as sender:
        connection.request("POST", "/v1/subscribe/x/data")
        reader = connection.getresponse()
        assert daemon.reload(subscribe=None)
        sender.sendto(b"still here", ("127.0.0.1", port))
        assert reader.read(10) == b"still here"


def test_a_symlink_swap_brings_a_token_and_names_what_needs_a_restart(daemons):
    def status(token):
        return daemon.call(
            "PUT", "/v1/subscribe/x", {}, {"Via": "proxy", "Authorization": f"Bearer {token}"}
        )[0]

    def swap(version, **changes):
        folder = daemons.folder / version
        folder.mkdir()
        (folder / "host.json").write_text(json.dumps(config | changes))
        (folder / "token").write_text(version * 16)
        (daemons.folder / "next").symlink_to(folder)
        (daemons.folder / "next").replace(daemons.folder / "data")

    config = {
        "name": "a",
        "listen": "127.0.0.1:0",
        "http": f"127.0.0.1:{daemons.port()}",
        "token_file": "token",
    }
    swap("1")
    daemon = daemons.launch(config, [str(daemons.folder / "data/host.json")], {}).wait_for()
    assert status("1" * 16) < 300
    swap("2", name="b", transport="tcp", log_format="json")
    assert daemon.reload()
    assert (status("1" * 16), status("2" * 16) < 300) == (401, True)
    assert '"changes to these keys need a restart: name, transport"' in daemon.log


def test_a_host_that_listens_beyond_loopback_cannot_lose_its_key():
    with pytest.raises(InputError, match=r"needs a key.*listen needs a restart"):
        _reloadable(HostConfig(name="a", key_file="key"), HostConfig(name="a"))


@pytest.mark.long
def test_keys_rotate_under_a_stream_and_the_old_one_is_then_refused(daemons):
    key_file = daemons.folder / "overlay.key"
    (daemons.folder / "old.key").write_text(key_file.read_text())
    with Broadcast(daemons) as broadcast:
        origin, sink = broadcast.publisher(PATIENT), Sink()
        relay = broadcast.subscriber("relay")
        edge = broadcast.subscriber("edge", sink)
        player, first = start_stream(broadcast, sink)
        for stage in (add_key, promote_key, retire_keys):
            stage(key_file)
            for daemon in (relay, origin, edge):
                assert daemon.reload()
                flowing(sink)
        rejected = sum(origin.metric("overlayd_rejected_messages_total").values())
        stale = daemons.start({"name": "stale", "join": str(origin.listen), "key_file": "old.key"})
        broadcast.host("fresh")
        stale.wait_for("/healthz")
        wait_until(lambda: sum(origin.metric("overlayd_rejected_messages_total").values()) > rejected + 1)
        assert stale.get("/readyz")[0] == 503
        assert "stale joined" not in origin.log
        assert_whole(broadcast, player, first, "edge")
