"""A small simulated overlay that carries every kind of traffic, and checks all that its hosts put out."""

import json
from collections import defaultdict
from functools import cache

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.host.controller import ControlSettings
from overlayd.config.host.programs import Registration
from overlayd.config.scenario.checks import make_scenario
from overlayd.config.utility import Utility
from overlayd.host.status.overview import overview_state
from overlayd.host.status.state import host_state
from overlayd.meshes.io.metrics import mesh_metrics
from overlayd.sim.network import Conditions
from overlayd.sim.routers import Router
from overlayd.topics.data.class_policy import ClassPolicy
from overlayd.topics.io.metrics import topic_metrics
from overlayd.wire.codec import decode_message, encode_message, unpack
from overlayd.wire.digest import DIGEST, OVERVIEW
from overlayd.wire.document import Assembly
from overlayd.wire.errors import Rejected
from overlayd.wire.messages import DigestPart, OverviewPart, ProfilePart, SharePart
from overlayd.wire.profile import PROFILE
from overlayd.wire.share import SHARE
from tests.consumers import Reader, offer, publish
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.overviews import with_limits
from tests.simulated import COORDINATOR, Overlay
from tests.streams.mpegts.synthetic import IDR, Muxer, P

MEMBERS = ("a", "b", "c")
SCHEMAS = {SharePart: SHARE, ProfilePart: PROFILE, DigestPart: DIGEST, OverviewPart: OVERVIEW}
STEP = 0.1
# Honest hosts need under a tenth of this. One whose deadline never moves on takes a turn every microsecond.
MAX_TURNS_PER_STEP = 10_000
_UTILITIES = (
    Utility(kind="log1p"),
    Utility(),
    Utility(kind="power", exponent=0.9),
    Utility(kind="alpha", alpha=8),
)
_FILE = bytes(range(256)) * 2000


@cache
def _scenario(utility):
    edges = [{"from": pair[0], "to": pair[1], "cost": 1} for pair in ("ab", "ac", "bc", "cb")]
    gold = {"host": "b", "consumers": 20, "cost": 1, "utility": utility}
    return make_scenario(
        {
            "hosts": {name: {"uplink": "4M", "cpu": 5000} for name in MEMBERS},
            "links": {
                "east": {"capacity": "3M", "latency": "1ms"},
                "west": {"capacity": "2M", "degradation": {"kind": "log"}},
            },
            "flows": {
                "top": {"from": "a", "to": "b", "route": ["east"], "min_rate": "10k"},
                "leaf": {"from": "b", "to": "c", "parent": "top", "utility": utility},
                "call": {"from": "c", "to": "a", "route": ["east"], "max_delay": "50ms"},
                "bulk": {"from": "b", "to": "a", "route": ["east", "west"], "max_degradation": 3},
            },
            "topics": {
                "news": {
                    "source": "a",
                    "max_rate": 200,
                    "link_cost": {"east": 8000},
                    "classes": {"gold": gold},
                }
            },
            "meshes": {"image": {"source": "a", "edges": edges, "utility": utility}},
            "events": [{"at": "1s", "link": "east", "capacity": "2M"}],
        }
    )


class Bazaar(Overlay):
    def __init__(self, draw, algorithm=None, discover=None):
        algorithm = algorithm or draw.choice(["adaptive", "adaptive", "adaptive", "classic"])
        slow = {"interval": 0.05} if algorithm == "classic" else {}
        control = ControlSettings(algorithm=algorithm, owner=draw.choice(["sender", "receiver"]), **slow)
        coordinator_config = CoordinatorConfig(
            _scenario(draw.choice(_UTILITIES)), control, discover=discover or draw.choice(["off", "all"])
        )
        self._turns, self._muxer = 0, Muxer()
        super().__init__(
            Conditions(0.02, loss=draw.choice([0, 0.03])), draw.getrandbits(32), coordinator_config
        )
        self.network.observer = self._count_turn
        self.network.routing = {(a, b): [[Router("192.0.2.1")]] for a in MEMBERS for b in MEMBERS}
        for name in MEMBERS:
            self.start(name)
        self._open_stalls()

    def start(self, name, **settings):
        host = super().start(name, **settings)
        post, assemblies = host.exchange.post, defaultdict(dict)

        def post_if_in_range(addressee, message, **options):
            try:
                decode_message(unpack(encode_message(message)))
                if schema := SCHEMAS.get(type(message)):
                    assemblies[addressee].setdefault(type(message), Assembly(schema)).add(message)
            except Rejected as rejection:
                cause = rejection.__context__
                raise AssertionError(
                    f"{name} sends a {type(message).__name__} out of range: {cause}"
                ) from None
            post(addressee, message, **options)

        host.exchange.post = post_if_in_range
        return host

    def trade(self, seconds):
        for _ in range(round(seconds / STEP)):
            self._turns = 0
            self.network.act("a", self._produce)
            self.network.act("c", lambda host: host.status_reporter.ask())
            self.run(STEP)
            for host in self.hosts.values():
                host.parts["meshes"].transfers.deliveries.clear()

    def inspect(self):
        """What people and programs read must be valid JSON, whatever the hosts have been told."""
        for host in self.hosts.values():
            json.dumps([host_state(host), with_limits(overview_state(host))], allow_nan=False)
            assert all(metric.name for metric in (*topic_metrics(host), *mesh_metrics(host)))

    def _open_stalls(self):
        a, b, c = (self.hosts[name] for name in MEMBERS)
        self.publish("a", "live")
        self.publish("a", "tv", format="mpegts")
        offer(
            a, {"trades": {"min_rate": 1, "host_cost": 1, "classes": {"all": {"delivery": "acknowledged"}}}}
        )
        a.parts["meshes"].allocation.offer("files")
        a.parts["meshes"].transfers.send("files", layout_of(_FILE), MemoryOrigin(_FILE))
        a.parts["meshes"].allocation.offer("radio", rate=0.1)
        a.parts["meshes"].transfers.cast("radio", 0.5)
        for host in (b, c):
            self.subscribe(host.name, "live", max_delay=0.5 if host is c else None)
            Reader(host.parts["topics"].feeds.open("trades", "all", ClassPolicy(retention=30)), "desk")
            host.parts["meshes"].transfers.accept(MemoryDisk().open)
            host.parts["meshes"].transfers.listen("radio")
        self.subscribe("b", "tv")
        self.subscribe(COORDINATOR, "live")
        b.parts["programs"].register("backup", Registration(to="c", route=("west",)))

    def _produce(self, host):
        muxer = self._muxer
        host.parts["streams"].feed("live", 0, [bytes(100), bytes(3000)])
        host.parts["streams"].feed(
            "tv", 0, [muxer.tables() + muxer.frame(IDR, pcr=True) + muxer.frame(P) + muxer.audio()]
        )
        publish(host, "trades", [0])
        host.parts["meshes"].transfers.feed("radio", [bytes(200)])

    def _count_turn(self):
        self._turns += 1
        assert self._turns < MAX_TURNS_PER_STEP, "a host spins"
