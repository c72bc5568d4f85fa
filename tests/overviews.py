"""Overviews of simulated overlays, as `/v1/overview` gives them."""

import json

from overlayd.host.diagnosis import with_limits
from overlayd.host.overview import overview_state
from overlayd.sim.simulation import Simulation


def overview_of(network, name):
    network.act(name, lambda host: host.census.ask())
    network.run_until(network.now + 1)
    return json.loads(json.dumps(with_limits(overview_state(network.hosts[name]))))


def settled(scenario):
    simulation = Simulation(scenario)
    simulation.run_until(3)
    return overview_of(simulation.network, simulation.coordinator)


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
