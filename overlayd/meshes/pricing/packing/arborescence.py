"""The cheapest spanning tree of a directed graph: Edmonds' algorithm, with heaps as Tarjan has it."""

from collections.abc import Sequence
from heapq import heapify, heappop, heappush


def cheapest_tree(
    entering: Sequence[Sequence[int]], tails: Sequence[int], heads: Sequence[int], prices: Sequence[float]
) -> list[int]:
    """The edge into each node but 0, which is the root and must reach them all. Node 1's comes first."""
    nodes = len(entering)
    # A group is a node, or a cycle of groups. Its heap holds the edges into it, dearer by its discount.
    heaps = [[(prices[edge], edge) for edge in edges] for edges in entering]
    for heap in heaps:
        heapify(heap)
    discounts, chosen = [0.0] * nodes, [-1] * nodes
    leaders, cycles, walks = list(range(nodes)), [-1] * nodes, [0] + [-1] * (nodes - 1)

    def group_of(node: int) -> int:
        while leaders[node] != node:
            leaders[node] = leaders[leaders[node]]
            node = leaders[node]
        return node

    def contract(members: list[int]) -> int:
        cycle, largest = len(heaps), max(members, key=lambda member: len(heaps[member]))
        merged = heaps[largest]
        for member in members:
            leaders[member] = cycles[member] = cycle
            if member != largest:
                shift = discounts[largest] - discounts[member]
                for price, edge in heaps[member]:
                    heappush(merged, (price + shift, edge))
        heaps.append(merged)
        discounts.append(discounts[largest])
        leaders.append(cycle)
        for table in (chosen, cycles, walks):
            table.append(-1)
        return cycle

    for start in range(1, nodes):
        group, path = group_of(start), []
        while walks[group] < 0:
            walks[group] = start
            path.append(group)
            above = group
            while above == group:
                discounts[group], chosen[group] = heappop(heaps[group])
                above = group_of(tails[chosen[group]])
            group = above
            if walks[group] == start:
                at = path.index(group)
                group, path = contract(path[at:]), path[:at]

    # The edge into a cycle displaces the one that the cycle has into the same member.
    tree, is_displaced = [-1] * nodes, [False] * len(heaps)
    for group in range(len(heaps) - 1, 0, -1):
        if not is_displaced[group]:
            inner = heads[chosen[group]]
            tree[inner] = chosen[group]
            while inner != group:
                is_displaced[inner], inner = True, cycles[inner]
    return tree[1:]
