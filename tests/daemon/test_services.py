"""A kind of traffic from outside the package takes part in a daemon's life."""

import socket
import subprocess
import sys
from dataclasses import replace

import pytest
from aiohttp import web

from overlayd.cluster.planner import Planner
from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.host.kind import Part, TrafficKind
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.runtime.metrics import gauge
from overlayd.runtime.service import Service
from tests.limits.local import local_daemon
from tests.processes import PATIENCE


class CpuService(Service):
    """Shows the `cpu` key, and refuses to have it lowered."""

    def start(self, loaded):
        self.cpu = loaded.config.cpu
        self.cleanup.callback(setattr, self, "cpu", None)

    def routes(self):
        async def show(_):
            return web.json_response(self.cpu)

        return [web.get("/v1/cpu", show), web.post("/v1/cpu", show)]

    def collect(self):
        yield gauge("toy_cpu", "The `cpu` key.", self.cpu)

    async def reload(self, old, new, change):
        def check():
            if new.config.cpu < self.cpu:
                raise InputError("cpu: it may only rise")

        change.checks.append(check)
        change.commits.append(lambda: setattr(self, "cpu", new.config.cpu))


CPU = TrafficKind("cpu", Part, Planner, service=f"{__name__}:CpuService")


async def reload(host, **keys):
    reloader = host.daemon.reloader
    fixed = {"name": "a", "listen": "127.0.0.1:0", "http": "127.0.0.1:0"}
    reloader.load = lambda: HostConfig.model_validate(fixed | keys)
    await reloader.reload()
    return not reloader.has_failed


async def test_a_new_kind_has_routes_and_metrics_and_is_closed_at_the_end():
    async with local_daemon((*TRAFFIC_KINDS, CPU), cpu=5) as host:
        assert (await host.ask("GET /v1/cpu"))[:2] == (200, "5.0")
        assert (await host.ask("POST /v1/cpu", "Origin: http://localhost"))[0] == 403
        assert "\noverlayd_toy_cpu 5.0\n" in (await host.ask("GET /metrics"))[1]
    assert host.daemon.services[-1].cpu is None


async def test_a_kind_that_refuses_a_reload_undoes_what_the_others_have_prepared():
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as other:
        for sock in (one, other):
            sock.bind(("127.0.0.1", 0))
        tree, mesh = (f"udp://127.0.0.1:{sock.getsockname()[1]}" for sock in (one, other))
    keys = {"publish": {"live": {"inputs": tree}}, "mesh_streams": {"wide": {"input": mesh, "rate": "1M"}}}
    async with local_daemon((*TRAFFIC_KINDS, CPU), cpu=5) as host:

        async def in_force():
            statuses = [(await host.ask(f"GET /v1/{it}"))[0] for it in ("streams/live", "mesh-streams/wide")]
            return (await host.ask("GET /v1/cpu"))[1], statuses, set(host.daemon.driver.inputs.values())

        assert not await reload(host, cpu=4, **keys)
        assert await in_force() == ("5.0", [404, 404], {"overlay"})
        assert await reload(host, cpu=6, **keys)
        assert await in_force() == ("6.0", [200, 200], {"overlay", tree, mesh})


@pytest.mark.parametrize("kinds", [(), (replace(CPU, service=None),)], ids=["no kind", "no service"])
async def test_a_daemon_needs_none_of_the_supplied_kinds(kinds):
    async with local_daemon(kinds) as host:
        assert (await host.ask("GET /v1/started"))[:2] == (200, '{"joined": true}')
        routes = ("metrics", "v1/state", "v1/streams", "v1/topics", "v1/flows", "v1/mesh-streams")
        assert [(await host.ask(f"GET /{route}"))[0] for route in routes] == [200, 200, 404, 404, 404, 404]


def test_the_simulator_loads_no_service():
    code = "import sys, overlayd.kinds, overlayd.sim.simulation; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=PATIENCE).split()
    assert "overlayd.streams.part" in loaded
    assert not {"aiohttp", "overlayd.runtime"} & set(loaded)
