"""Scenarios with one mesh, named m, and a judge of edge rates that shares no code with the product."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from overlayd.config.scenario.checks import make_scenario


def mesh(edges, **terms):
    """`edges` maps the two one-letter ends of each to its settings. The source is s."""
    return {"source": "s", "edges": [{"from": a, "to": b} | rest for (a, b), rest in edges.items()]} | terms


def with_mesh(edges, rate=None, **sections):
    goal = {"goal": "cost", "rate": rate} if rate else {}
    return make_scenario({"meshes": {"m": mesh(edges, **goal)}} | sections)


def carried(rates):
    """The least that reaches a receiver and the most that one is sent, from rates by pair."""
    hosts = list(dict.fromkeys(["s", *(host for pair in rates for host in pair)]))
    matrix = np.zeros((len(hosts), len(hosts)), dtype=np.int32)
    for (sender, receiver), rate in rates.items():
        matrix[hosts.index(sender), hosts.index(receiver)] = round(rate)
    flows = (maximum_flow(sparse.csr_array(matrix), 0, sink).flow_value for sink in range(1, len(hosts)))
    return min(flows), matrix.sum(axis=0).max()
