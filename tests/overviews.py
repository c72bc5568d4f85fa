"""Overviews of simulated overlays, as `/v1/overview` gives them."""

import json
from copy import deepcopy

from overlayd.config.scenario.checks import make_scenario
from overlayd.host.status import diagnosis
from overlayd.host.status.overview import overview_state
from overlayd.kinds import TRAFFIC_KINDS
from overlayd.sim.simulation import Simulation
from tests.mesh_cases import mesh


def with_limits(overview):
    return diagnosis.with_limits(deepcopy(overview), TRAFFIC_KINDS)


def overview_of(network, name):
    network.act(name, lambda host: host.status_reporter.ask())
    network.run_until(network.now + 1)
    return json.loads(json.dumps(with_limits(overview_state(network.hosts[name]))))


def settled(scenario):
    simulation = Simulation(scenario)
    simulation.run_until(3)
    return overview_of(simulation.network, simulation.coordinator)


def newsroom(**changes):
    """Two topics on one short CPU, and a third that shares a link with a bounded flow and a bulk one."""

    def topic(classes, **terms):
        specs = {
            label: {
                "host": host,
                "consumers": count,
                "cost": 10,
                "utility": {"kind": "log1p", "weight": weight},
            }
            for label, (host, count, weight) in classes.items()
        }
        return {"source": "hq", "min_rate": 10, "max_rate": 1000, "classes": specs} | terms

    plan = {
        "hosts": {"edge": {"cpu": 30_000}},
        "links": {"wan": {"capacity": "9.6M", "latency": "2ms"}, "lan": {"capacity": "100M"}},
        "flows": {
            "voice": {"from": "hq", "to": "branch", "route": ["wan"], "max_delay": "5ms"},
            "backup": {"from": "hq", "to": "vault", "route": ["wan", "lan"]},
        },
        "topics": {
            "trades": topic({"gold": ("edge", 100, 20), "public": ("edge", 500, 1)}, host_cost={"edge": 3}),
            "alarms": topic({"staff": ("vault", 5, 1)}, max_rate=50),
            "quotes": topic({"desk": ("branch", 1, 1)}, link_cost={"wan": 8000}),
        },
    }
    return make_scenario(plan | changes)


def depot(**changes):
    """One mesh shares an uplink with a flow, one is behind a cut, and a narrow edge makes one dear."""
    detour = {"uv": {"cost": 1}, "uw": {"cost": 3}, "vw": {"cost": 1, "capacity": "1M"}}
    plan = {
        "hosts": {"s": {"uplink": "4M"}},
        "flows": {"backup": {"from": "s", "to": "a"}},
        "meshes": {
            "image": mesh({"sa": {}, "sb": {}, "ab": {}, "ba": {}}),
            "logs": mesh({"pq": {"capacity": "1M"}, "qr": {}, "pr": {"capacity": "5M"}}, source="p"),
            "video": mesh(detour, source="u", goal="cost", rate="2M"),
        },
    }
    return make_scenario(plan | changes)


def chain(length):
    """A line of hosts behind one full link, too long to be worth simulating."""
    flow = {"stream": None, "rate": 1e6, "wanted": 1e6, "min_rate": 0, "max_rate": None, "demand": None}
    flow |= {"weight": 1, "utility": {}, "delivered": None, "silent": [], "links": [], "price": 0}
    flows = {
        f"f{n}": flow | {"from": f"h{n}", "to": f"h{n + 1}", "parent": f"f{n - 1}", "relay_price": length - n}
        for n in range(length)
    }
    flows["f0"] |= {"parent": None, "links": ["first"], "price": length, "relay_price": 0}
    links = {"first": {"price": length, "load": 1e6, "capacity": 1e6, "flows": ["f0"], "delegate": "h0"}}
    hosts = {f"h{n}": {"status": "up"} for n in range(length + 1)}
    overview = {"host": "h0", "coordinator": "h0", "complete": True, "hosts": hosts, "streams": {}}
    return with_limits(overview | {"flows": flows, "links": links})
