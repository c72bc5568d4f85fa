"""The promises of SECURITY.md that span several parts. It links to the tests of the others."""

import base64
import re
from random import Random

import pytest
from pydantic import ValidationError

from overlayd.config.host.schema import HostConfig
from overlayd.config.host.topics import ClassConfig
from overlayd.config.keys.key_file import format_key
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.wire.messages import Supply
from tests.limits.local import WEBSOCKET, eventually, local_daemon
from tests.session.pair import Pair
from tests.streaming import Studio
from tests.test_examples import ROOT

KEY = Random(0).randbytes(32)
HOST_TOKEN, CLASS_TOKEN = "the-token-of-this-host", "the-token-of-the-gold-class"
STRANGERS = {401: "X-Forwarded-For: 192.0.2.1", 403: "Origin: https://page.example"}


@pytest.fixture
async def host(tmp_path):
    for name, secret in {"key": format_key(KEY), "token": HOST_TOKEN, "gold": CLASS_TOKEN}.items():
        (tmp_path / name).write_text(secret)
    files = {"key_file": str(tmp_path / "key"), "token_file": str(tmp_path / "token")}
    topics = {"t": {"classes": {"gold": {"token_file": str(tmp_path / "gold"), "hide": "hidden-field"}}}}
    async with local_daemon(topics=topics, publish={"t": {}}, **files) as host:

        async def knows_topic():
            return "t" in host.daemon.driver.host.parts["topics"].allocation.catalog()

        await eventually(knows_topic)
        yield host


def routes(host, *methods):
    found = host.daemon.app.router.routes()
    return [f"{r.method} {re.sub('{.*?}', 't', r.resource.canonical)}" for r in found if r.method in methods]


@pytest.mark.parametrize("status", STRANGERS)
async def test_every_route_that_changes_or_sends_is_guarded(host, status):
    changing = routes(host, "PUT", "POST", "DELETE", "PATCH", "*")
    assert len(changing) >= 10
    for route in changing:
        assert (route, (await host.ask(route, STRANGERS[status]))[0]) == (route, status)
    for route in routes(host, "GET"):
        answer, _, _ = await host.ask(route, STRANGERS[status], *WEBSOCKET)
        assert answer in (401, 403) if route.endswith(("/send", "/publish", "/consume")) else answer != 101


async def test_no_route_shows_a_secret(host):
    token_hash = ClassPolicy.of("t", ClassConfig(), CLASS_TOKEN).token_hash
    secrets = (HOST_TOKEN, CLASS_TOKEN, token_hash, KEY.hex(), base64.b64encode(KEY).decode(), "hidden-field")
    shown = "".join([(await host.ask(route))[1] for route in routes(host, "GET")])
    assert "gold" in shown
    assert [secret for secret in secrets if secret in shown or secret.encode().hex() in shown] == []


def test_no_name_or_content_shows_on_the_wire():
    studio, seen = Studio(), []
    studio.blocks = lambda _, __, datagram: seen.append(datagram)
    studio.publisher("secret-origin", "secret-stream")
    studio.subscriber("secret-viewer", "secret-stream")
    studio.network.act(
        "secret-origin", lambda host: host.parts["streams"].feed("secret-stream", 0, [b"secret-content"])
    )
    studio.run(1)
    assert studio.received["secret-viewer", "secret-stream", 0] == [b"secret-content"]
    assert seen and not any(b"secret" in datagram for datagram in seen)


def test_a_recorded_greeting_draws_one_answer_of_about_its_size():
    pair = Pair().connect()
    opening = pair.sent["a"][0]
    pair.restart("a")
    pair.connect().run(2)
    pair.inject("b", opening)
    pair.b.post("a", Supply("f", 1.0))
    pair.run(2)
    [answer] = pair.astray
    assert len(answer) < 1.5 * len(opening)
    assert pair.messages("a") == [Supply("f", 1.0)]


@pytest.mark.parametrize("key", ["listen", "advertise", "join"])
def test_a_host_without_a_key_stays_on_loopback(key):
    HostConfig.model_validate({"name": "a", key: "127.0.0.1:7500"})
    HostConfig.model_validate({"name": "a", key: "192.0.2.1", "key_file": "overlay.key"})
    with pytest.raises(ValidationError, match=f"{key}: .*key_file"):
        HostConfig.model_validate({"name": "a", key: "192.0.2.1"})


def test_the_tests_that_it_names_exist():
    targets = re.findall(r"\]\(([^)#]+)", (ROOT / "SECURITY.md").read_text())
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []
