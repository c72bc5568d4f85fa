from itertools import product
from random import Random

import pytest

from overlayd.config.scenario.meshes import reachable
from overlayd.config.utility import Utility
from overlayd.meshes.pricing.packing.constraints import Constraints, Toll
from overlayd.meshes.pricing.packing.graph import Arc, Graph
from overlayd.meshes.pricing.packing.packer import Packer


def spans(graph, tree):
    return len(reachable("0", ((graph.arcs[e].sender, graph.arcs[e].receiver) for e in tree))) == len(
        graph.hosts
    )


def settled(terms, packer=None):
    packer = packer or Packer()
    list(packer.restate(terms))
    while not packer.is_settled:
        list(packer.improve())
    return packer


def swarm(hosts):
    """All send to all, limited by their uplinks."""
    names = [str(number) for number in range(hosts)]
    return Graph("0", [Arc(a, b, 0.0, (a,)) for a in names for b in names if a != b])


def test_the_cheapest_tree_is_that_of_a_full_search():
    draw = Random(1)
    for _ in range(60):
        pairs = [
            (a, b) for a in range(6) for b in range(1, 6) if a != b and (b == a + 1 or draw.random() < 0.4)
        ]
        graph = Graph("0", [Arc(str(a), str(b), draw.randint(0, 5) + 6 * (not a), ()) for a, b in pairs])
        trees = (tree for tree in product(*graph.entering[1:]) if spans(graph, tree))
        found = graph.cheapest_tree(graph.costs)
        assert spans(graph, found)
        assert sum(graph.costs[e] for e in found) == min(sum(graph.costs[e] for e in tree) for tree in trees)


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
def test_a_swarm_uses_every_uplink_whatever_the_units(unit):
    uplinks = {str(n): unit * rate for n, rate in enumerate([9, 1, 2, 3, 5, 8, 1, 1])}
    packer = settled(Constraints(swarm(8), uplinks, {}, Utility(), None))
    assert packer.best.rate == pytest.approx(unit * 30 / 7, rel=0.002)
    assert all(spans(packer.constraints.graph, tree) for tree in packer.best.trees)
    assert packer.constraints.fullest(packer.best) <= 1 + 1e-9


def test_thinning_leaves_fewer_trees_and_nearly_the_rate():
    packer = settled(Constraints(swarm(8), {str(n): 1.0 + n for n in range(8)}, {}, Utility(), None))
    list(
        packer.restate(
            Constraints(packer.constraints.graph, {str(n): 9.0 - n for n in range(8)}, {}, Utility(), None)
        )
    )
    before = settled(packer.constraints, packer).best
    packer.is_rough = True
    list(packer.thin(lambda: True))
    assert len(packer.best.trees) == len(before.trees) <= 2 * 8
    packer.is_rough = False
    list(packer.thin(lambda: True))
    assert len(packer.best.trees) < len(before.trees)
    assert packer.best.rate >= 0.99 * before.rate


def test_a_tolled_mesh_buys_until_its_marginal_utility_meets_the_price():
    graph = Graph("0", [Arc("0", "1", 0.0, ("link", "toll"))])
    packer = settled(Constraints(graph, {"link": 10.0}, {"toll": Toll(0.5, 0.25)}, Utility(weight=2), None))
    assert packer.best.rate == pytest.approx(2.0)


def test_a_fixed_rate_that_does_not_fit_gets_what_does():
    packer = settled(Constraints(swarm(4), {"0": 3.0, "1": 1.0, "2": 1.0, "3": 1.0}, {}, Utility(), 2.5))
    assert packer.best.rate == pytest.approx(2.0, rel=0.005)
