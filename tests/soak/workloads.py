"""A small random scenario in which all four kinds of traffic share the same hosts and links."""

from itertools import permutations

from overlayd.model.scenario import Scenario

LINKS = ("east", "west", "north")


def mixed_scenario(draw):
    hosts = [f"h{number}" for number in range(draw.randint(4, 7))]

    def route():
        return draw.sample(LINKS, draw.randint(0, 2))

    def weighted():
        return {"weight": round(draw.uniform(0.5, 4), 2)}

    flows = {}
    for number, receiver in enumerate(hosts[1:], 1):
        sender = draw.choice(hosts[:number])
        parent = None if sender == hosts[0] else f"to-{sender}"
        flows[f"to-{receiver}"] = _pair(sender, receiver) | {
            "parent": parent,
            "route": route(),
            "utility": weighted(),
        }
    flows["bounded"] = _pair(*draw.sample(hosts, 2)) | {
        "route": route(),
        "max_delay": draw.uniform(0.004, 0.03),
    }

    source, *servers = draw.sample(hosts, 3)
    classes = {
        f"at-{host}": {"host": host, "consumers": 20, "cost": 1, "utility": {"kind": "log1p", "weight": 0.1}}
        for host in servers
    }
    topic = {
        "source": source,
        "min_rate": 5,
        "max_rate": 500,
        "link_cost": {LINKS[0]: 8000},
        "classes": classes,
    }

    order = draw.sample(hosts, len(hosts))
    pairs = {(draw.choice(order[:number]), host) for number, host in enumerate(order[1:], 1)}
    pairs |= {pair for pair in permutations(hosts, 2) if pair[1] != order[0] and draw.random() < 0.3}
    edges = [_pair(*pair) | {"route": route()[:1]} for pair in sorted(pairs)]

    return Scenario.model_validate(
        {
            "hosts": {
                host: {"uplink": draw.uniform(5e6, 20e6), "cpu": draw.uniform(1e3, 1e4)} for host in hosts
            },
            "links": {link: {"capacity": draw.uniform(5e6, 20e6)} for link in LINKS},
            "flows": flows,
            "topics": {"news": topic},
            "meshes": {"image": {"source": order[0], "utility": weighted(), "edges": edges}},
            "events": [
                {"at": draw.uniform(0, 8), "link": link, "capacity": draw.uniform(3e6, 30e6)}
                for link in draw.sample(LINKS, draw.randint(0, 2))
            ],
        }
    )


def _pair(sender, receiver):
    return {"from": sender, "to": receiver}
