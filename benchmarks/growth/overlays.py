"""Jobs for simulated hosts. Each stream or topic sends at its own moments, as unrelated ones would."""

import json
from collections.abc import Callable
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

from prometheus_client import CollectorRegistry, generate_latest

from benchmarks.growth.job import Ready
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.programs import Registration
from overlayd.config.host.streams import Publication, Subscription
from overlayd.config.scenario.checks import make_scenario
from overlayd.daemon.metrics import HostCollector
from overlayd.host.host import Host
from overlayd.host.status.overview import overview_state
from tests.overviews import with_limits
from tests.simulated import COORDINATOR, Overlay

SENDS_EACH = 10


def _pair() -> Overlay:
    overlay = Overlay()
    overlay.start("a", uplink=1e9)
    overlay.start("b")
    overlay.run(0.5)
    return overlay


def _take_turns(overlay: Overlay, names: list[str], send: Callable[[str, Host], object]) -> None:
    for name in names * SENDS_EACH:
        overlay.network.act("a", partial(send, name))
        overlay.run(1 / (SENDS_EACH * len(names)))
    overlay.run(0.3)


@contextmanager
def members(count: int) -> Ready:
    def work() -> None:
        overlay = Overlay()
        overlay.publish(COORDINATOR, "live")
        for number in range(count):
            overlay.start(f"h{number}", uplink=1e8)
            overlay.subscribe(f"h{number}", "live")
        overlay.run(2)
        assert len(overlay.parents("live")) == count

    yield work


@contextmanager
def streams(count: int) -> Ready:
    overlay, names, arrived = _pair(), [f"s{number}" for number in range(count)], []
    overlay.network.on_output = lambda _, __, output: arrived.extend(output)

    def work() -> None:
        overlay.network.act(
            "a", lambda host: [host.parts["streams"].publish(n, Publication()) for n in names]
        )
        overlay.network.act(
            "b", lambda host: [host.parts["streams"].subscribe(n, Subscription()) for n in names]
        )
        overlay.run(0.7)
        _take_turns(overlay, names, lambda name, host: host.parts["streams"].feed(name, 0, [bytes(200)]))
        assert len(arrived) == SENDS_EACH * count

    yield work


@contextmanager
def program_flows(count: int) -> Ready:
    overlay = _pair()
    wishes = {f"f{number}": Registration(weight=1 + number % 3) for number in range(count)}

    def work() -> None:
        overlay.network.act(
            "a", lambda host: [host.parts["programs"].register(*wish) for wish in wishes.items()]
        )
        overlay.run(2)
        assert sum(overlay.rates().values()) > 0.99e9

    yield work


@contextmanager
def churn(count: int) -> Ready:
    overlay = _pair()

    def replace_flow(number: int, host: Host) -> None:
        for name in list(host.parts["programs"].registrations):
            host.parts["programs"].unregister(name)
        host.parts["streams"].subscribe(f"s{number}", Subscription())
        host.parts["programs"].register(f"f{number}", Registration(to="a"))
        if number:
            host.parts["streams"].unsubscribe(f"s{number - 1}")

    def work() -> None:
        for number in range(count):
            overlay.network.act("b", partial(replace_flow, number))
            overlay.run(0.1)

    yield work


@contextmanager
def scrape(count: int) -> Ready:
    links = {f"l{number}": {"capacity": 1e6} for number in range(count // 2 + 1)}
    flows = {f"f{number}": {"from": "a", "to": "b", "route": [f"l{number // 2}"]} for number in range(count)}
    overlay = Overlay(coordinator_config=CoordinatorConfig(make_scenario({"links": links, "flows": flows})))
    host, _ = overlay.start("a"), overlay.start("b")
    overlay.run_until(lambda: len(host.controller.flows) == count)
    sockets, registry = SimpleNamespace(unsent=0), CollectorRegistry()
    driver = SimpleNamespace(host=host, udp=sockets, tcp=sockets, inputs={}, sent_bytes=0, received_bytes=0)
    registry.register(HostCollector(driver))
    yield lambda: (generate_latest(registry), json.dumps(with_limits(overview_state(host))))
