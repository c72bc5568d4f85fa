"""Shortest paths between routers, and the paper's rule for building a tree over them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

# Paths from one router are kept until this many entries are, which is about 120 MB.
_CACHED_ENTRIES = 10_000_000


class Routing:
    def __init__(self, routers: int, lengths: Mapping[tuple[int, int], float]) -> None:
        """`lengths` has each direction that can be travelled, and all are above zero."""
        tails, heads = np.array(list(lengths), dtype=np.int32).reshape(-1, 2).T
        self._graph = sparse.csr_matrix((list(lengths.values()), (tails, heads)), shape=(routers, routers))
        search = partial(dijkstra, self._graph, return_predecessors=True)
        self._search = lru_cache(_CACHED_ENTRIES // routers + 1)(search)

    def largest_part(self) -> list[int]:
        """The most routers that can all reach each other."""
        _, parts = connected_components(self._graph, connection="strong")
        return [int(router) for router in np.flatnonzero(parts == np.bincount(parts).argmax())]

    def path(self, first: int, last: int) -> list[int] | None:
        previous, path = self._search(indices=first)[1], [last]
        while path[-1] != first:
            if previous[path[-1]] < 0:
                return None
            path.append(int(previous[path[-1]]))
        return path[::-1]

    def tree(self, routers: Sequence[int], source: int, max_children: int) -> Iterator[tuple[int, int]]:
        """Hosts at these routers join in order, each under the nearest with room. Gives parent and child."""
        places = np.array(routers)
        room = np.zeros(len(routers), dtype=int)
        room[source] = max_children
        for joiner, router in enumerate(routers):
            if joiner != source:
                distances, _ = self._search(indices=router)
                nearest = int(np.argmin(np.where(room > 0, distances[places], np.inf)))
                room[nearest] -= 1
                room[joiner] = max_children
                yield nearest, joiner
