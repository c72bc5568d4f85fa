"""A mesh as numbered nodes, edges and limits. A tree lists the edge into each node but 0, the source."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from operator import add
from typing import NamedTuple

from overlayd.config.scenario.meshes import reachable
from overlayd.meshes.pricing.packing.arborescence import cheapest_tree

Tree = Sequence[int]


class Arc(NamedTuple):
    """An edge as the caller knows it, with the keys of the limits that it uses."""

    sender: str
    receiver: str
    cost: float
    limits: tuple[Hashable, ...]


class Graph:
    """Leaves out the hosts that the source cannot reach."""

    def __init__(self, source: str, arcs: Sequence[Arc]) -> None:
        self.hosts = reachable(source, ((arc.sender, arc.receiver) for arc in arcs))
        nodes = {host: node for node, host in enumerate(self.hosts)}
        self.arcs = arcs = [arc for arc in arcs if arc.sender in nodes and arc.receiver != source]
        self.tails = [nodes[arc.sender] for arc in arcs]
        self.heads = [nodes[arc.receiver] for arc in arcs]
        self.costs = [arc.cost for arc in arcs]
        self.entering: list[list[int]] = [[] for _ in nodes]
        self.leaving: list[list[int]] = [[] for _ in nodes]
        for edge, (tail, head) in enumerate(zip(self.tails, self.heads, strict=True)):
            self.leaving[tail].append(edge)
            self.entering[head].append(edge)
        self.keys = list(dict.fromkeys(key for arc in arcs for key in arc.limits))
        numbers = {key: number for number, key in enumerate(self.keys)}
        self.uses = [tuple(numbers[key] for key in arc.limits) for arc in arcs]
        # What all edges into a host use, such as its downlink, every tree uses. That needs no comparing.
        self.unavoidable: list[int] = []
        for edges in self.entering[1:]:
            common = set(self.uses[edges[0]]).intersection(*(self.uses[edge] for edge in edges))
            self.unavoidable += sorted(common)
            for edge in edges if common else ():
                self.uses[edge] = tuple(limit for limit in self.uses[edge] if limit not in common)
        # Each edge's first limit, its second, and so on. The last index stands for none.
        width = max(map(len, self.uses), default=0)
        self._columns = [[use[at] if at < len(use) else -1 for use in self.uses] for at in range(width)]
        # The work of one pass over everything.
        self.size = len(arcs) * (1 + width) // 2 + len(self.keys) + len(nodes)

    def edge_prices(self, prices: list[float], costs: Iterable[float]) -> list[float]:
        """From each limit's price, without the unavoidable ones."""
        price_of = [*prices, 0.0].__getitem__
        for column in self._columns:
            costs = list(map(add, costs, map(price_of, column)))
        return list(costs)

    def cheapest_tree(self, edge_prices: Sequence[float]) -> list[int]:
        return cheapest_tree(self.entering, self.tails, self.heads, edge_prices)

    def usage(self, tree: Tree) -> list[int]:
        """Each limit, as often as the tree uses it."""
        uses = self.uses
        return [limit for edge in tree for limit in uses[edge]] + self.unavoidable

    def difference(self, old: Tree, new: Tree) -> dict[int, int]:
        """How much more the new tree uses of each limit."""
        change: dict[int, int] = {}
        uses = self.uses
        for before, after in zip(old, new, strict=True):
            if before != after:
                for limit in uses[before]:
                    change[limit] = change.get(limit, 0) - 1
                for limit in uses[after]:
                    change[limit] = change.get(limit, 0) + 1
        return {limit: count for limit, count in change.items() if count}

    def is_below(self, tree: Tree, node: int, ancestor: int) -> bool:
        tails = self.tails
        while node and node != ancestor:
            node = tails[tree[node - 1]]
        return node == ancestor

    def senders(self, tree: Tree) -> dict[str, str]:
        """Each host's parent, which means the same in another graph."""
        return {self.arcs[edge].receiver: self.arcs[edge].sender for edge in tree}

    def regrow(self, senders: Mapping[str, str], price_of: Callable[[int], float]) -> list[int]:
        """A tree that keeps what it can of another graph's, and hangs the rest on the cheapest edges."""
        arcs, heads, tails = self.arcs, self.heads, self.tails
        tree, frontier = [-1] * len(self.hosts), deque[int]()
        tree[0], growing = 0, [0]
        while growing or frontier:
            if growing:
                for edge in self.leaving[growing.pop()]:
                    head, arc = heads[edge], arcs[edge]
                    if tree[head] < 0 and senders.get(arc.receiver) == arc.sender:
                        tree[head] = edge
                        growing.append(head)
                    elif tree[head] < 0:
                        frontier.append(head)
            elif tree[head := frontier.popleft()] < 0:
                tree[head] = min((e for e in self.entering[head] if tree[tails[e]] >= 0), key=price_of)
                growing.append(head)
        return tree[1:]
