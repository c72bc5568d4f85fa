"""A small random overlay in which all four kinds of traffic share the same hosts and links."""

from itertools import permutations

# Only the topic may cross just one of the last two, so they merge and split as it comes and goes.
LINKS = ("east", "west", "north", "south")
WAYS = (["east"], ["west"], ["north", "south"])


def mixed_overlay(draw):
    """The content of a scenario file."""
    hosts = [f"h{number}" for number in range(draw.choice([4, 4, 5, 6]))]
    limits = {host: {"uplink": draw.uniform(5e6, 20e6), "cpu": draw.uniform(1e3, 1e4)} for host in hosts}
    limits[draw.choice(hosts)]["downlink"] = draw.uniform(5e6, 20e6)
    bounded = _pair(*draw.sample(hosts, 2)) | {
        "route": _route(draw, [1, 2]),
        "max_delay": draw.uniform(0.01, 0.06),
    }
    return {
        "hosts": limits,
        # Narrower than the hosts' own, since a fault shows only on a link that is shared and full.
        "links": {link: {"capacity": draw.uniform(4e6, 8e6)} for link in LINKS},
        "flows": _tree(draw, hosts) | {"bounded": bounded},
        "topics": {"news": _topic(draw, hosts)},
        "meshes": {"image": _mesh(draw, hosts)},
    }


def _tree(draw, hosts):
    flows = {}
    for number, receiver in enumerate(hosts[1:], 1):
        sender = draw.choice(hosts[:number])
        flows[f"to-{receiver}"] = _pair(sender, receiver) | {
            "parent": None if sender == hosts[0] else f"to-{sender}",
            "route": _route(draw, [0, 1, 1, 2]),
            "utility": _weighted(draw),
            "min_rate": draw.choice([0, 0, 1e5]),
        }
    return flows


def _topic(draw, hosts):
    source, *servers = draw.sample(hosts, 3)
    kind = {"consumers": 20, "cost": 1, "utility": {"kind": "log1p", "weight": 0.1}}
    return {
        "source": source,
        "min_rate": 5,
        "max_rate": 500,
        "link_cost": {draw.choice(LINKS): 8000},
        "classes": {f"at-{host}": kind | {"host": host} for host in servers},
    }


def _mesh(draw, hosts):
    order = draw.sample(hosts, len(hosts))
    pairs = {(draw.choice(order[:number]), host) for number, host in enumerate(order[1:], 1)}
    pairs |= {pair for pair in permutations(hosts, 2) if pair[1] != order[0] and draw.random() < 0.3}
    edges = [_pair(*pair) | {"route": _route(draw, [0, 1, 1])} for pair in sorted(pairs)]
    return {"source": order[0], "utility": _weighted(draw), "edges": edges}


def _route(draw, lengths):
    return [link for way in draw.sample(WAYS, draw.choice(lengths)) for link in way]


def _weighted(draw):
    return {"weight": round(draw.uniform(0.5, 4), 2)}


def _pair(sender, receiver):
    return {"from": sender, "to": receiver}
