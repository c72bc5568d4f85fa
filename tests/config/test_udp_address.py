"""Stream addresses as VLC and ffmpeg spell them."""

import json

import pytest

from overlayd.config.loader import load_config


def host(**keys):
    return json.dumps({"name": "a", **keys})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("udp://@:5000", "0.0.0.0:5000"),
        ("UDP://:5000/", "0.0.0.0:5000"),
        ("udp://@", "0.0.0.0:1234"),
        ("udp://@239.1.1.1", "239.1.1.1:1234"),
        ("udp://@239.1.1.1:5000", "239.1.1.1:5000"),
        ("udp://192.0.2.7@232.1.1.1:5000", "232.1.1.1:5000?sources=192.0.2.7"),
        ("udp://[2001:DB8:0::7]@[ff35::1]:5000", "[ff35::1]:5000?sources=2001:db8::7"),
        ("udp://@[ff02::1:7%25eth1]:5000", "[ff02::1:7%eth1]:5000"),
        ("udp://[fe80::1%25]:5000", "[fe80::1%25]:5000"),
        ("udp://:5000?localaddr=fe80::1%eth1", "[::]:5000?localaddr=fe80::1%eth1"),
        (
            "udp://239.1.1.1:5000?ttl=0&sources=192.0.2.7,192.0.2.8&localaddr=192.0.2.1&",
            "239.1.1.1:5000?localaddr=192.0.2.1&sources=192.0.2.7,192.0.2.8&ttl=0",
        ),
    ],
)
def test_an_input_keeps_its_meaning(load, typed, meant):
    for text in (typed, f"udp://{meant}"):
        stream = load(host(publish={"x": {"inputs": text}})).publish["x"]
        assert stream.model_dump(mode="json")["inputs"] == [f"udp://{meant}"]
        assert str(load(host(mesh_streams={"x": {"input": text}})).mesh_streams["x"].input) == meant


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("udp://239.1.1.1:5000?pkt_size=1316", "'pkt_size' is none of the options localaddr,"),
        ("udp://239.1.1.1:5000?local_addr=192.0.2.1", "did you mean 'localaddr'?"),
        ("udp://239.1.1.1:5000?localaddr=eth0", "localaddr takes the IP address of a machine"),
        ("udp://239.1.1.1:5000?localaddr=::1", "mixes IPv4 and IPv6"),
        ("udp://239.1.1.1:5000?ttl=256", "ttl takes a number from 0 to 255"),
        ("udp://239.1.1.1:5000?sources=", "sources takes the IP address"),
        ("udp://192.0.2.7@232.1.1.1:5000?sources=192.0.2.8", "sources is given twice"),
        ("udp://192.0.2.7@232.1.1.1:5000?block=192.0.2.8", "both `sources` and `block`"),
        ("udp://:5000?sources=" + ",".join(f"192.0.2.{n}" for n in range(11)), "the limit of 10"),
        ("udp://127.0.0.1:5000?localaddr=192.0.2.1", "write udp://192.0.2.1:5000"),
        ("rtp://@:5004", "write udp:// in place of rtp://"),
    ],
)
def test_a_bad_input_is_told_what_to_write(refusal, typed, cause):
    assert cause in refusal(host(publish={"x": {"inputs": typed}}))


def test_an_output_needs_a_host(refusal):
    assert "as in udp://127.0.0.1:6000" in refusal(host(subscribe={"x": {"to": "udp://@:6000"}}))


def test_options_do_not_make_one_port_two_inputs(refusal):
    publish = {"x": {"inputs": "udp://@:5000"}, "y": {"inputs": "udp://192.0.2.7@:5000"}}
    assert "is also an input of 'x'" in refusal(host(publish=publish))


def test_a_group_may_go_out_on_another_interface_only(load, refusal):
    group = "udp://239.1.1.1:5000?localaddr=192.0.2."
    publish = {"x": {"inputs": f"{group}1"}}
    assert load(host(publish=publish, subscribe={"x": {"to": f"{group}2"}})).subscribe["x"].to[0].port == 5000
    assert "a loop" in refusal(host(publish=publish, subscribe={"x": {"to": f"{group}1&ttl=4"}}))


def test_the_commas_of_sources_do_not_end_an_address(refusal):
    first = "udp://232.1.1.1:5000?sources=192.0.2.7,192.0.2.8"
    config = load_config(None, {"OVERLAYD_NAME": "a", "OVERLAYD_PUBLISH__X__INPUTS": f"{first}, udp://:5002"})
    assert [at.sources for at in config.publish["x"].inputs] == [("192.0.2.7", "192.0.2.8"), ()]
    assert "put the whole address in quotes" in refusal(f"name: a\npublish:\n  x: {{inputs: {first}}}")
