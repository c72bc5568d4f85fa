"""Finds the sets of a mesh's hosts that given edge rates do not bring the whole rate."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from overlayd.config.scenario.max_flow import Network
from overlayd.solver.program.queues import Vector

# A set that is short by less than this part of the rate counts as served.
TOLERANCE = 1e-6


def starved_sets(
    tails: NDArray[np.intp], heads: NDArray[np.intp], shares: Vector
) -> Iterator[frozenset[int]]:
    """Host 0 is the source, and `shares` are parts of the rate. If any set is short, some are given."""
    count = int(heads.max()) + 1
    used = shares > TOLERANCE / len(shares)
    graph = sparse.csr_array((shares[used], (tails[used], heads[used])), (count, count))
    # A set that is short has a strongly connected part that is, so each such part is searched by itself.
    parts = connected_components(graph, connection="strong")[1]
    is_looped = np.bincount(parts)[parts] > 1
    network: Network[int] = Network()
    for tail, head, share in zip(
        tails[used].tolist(), heads[used].tolist(), shares[used].tolist(), strict=True
    ):
        if is_looped[head]:
            network.add(tail if parts[tail] == parts[head] else 0, head, share)
    served = {0}
    for host in np.flatnonzero(is_looped).tolist():
        reached, behind = network.draw(served, host, 1.0)
        if reached < 1 - TOLERANCE:
            yield frozenset(behind)
        served.add(host)
