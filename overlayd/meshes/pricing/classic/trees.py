"""The source packs the computed edge rates into trees, since the paper does not say how data follows them."""

from collections.abc import Iterator
from math import inf

from overlayd.meshes.pricing.packing.constraints import NOTHING, Constraints
from overlayd.meshes.pricing.packing.graph import Arc, Graph
from overlayd.meshes.pricing.packing.packer import Packer, Work
from overlayd.meshes.pricing.packing.time_slicing import Slices
from overlayd.meshes.pricing.plans import PlanFollower, PlanWriter
from overlayd.pricing.role import Agenda, Interest
from overlayd.session.exchange import Exchange
from overlayd.wire.meshes import MeshRole
from overlayd.wire.messages import ControlMessage
from overlayd.wire.messages.mesh_classic import Carries

# All hosts take up new rates in the same pulse, and their reports get this long to come in.
GATHERING = 0.05
# An edge with less of the best one's rate would only slow the search.
LEAST_SHARE = 1e-4


class TreeFinder(PlanFollower):
    def __init__(self, name: str, role: MeshRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, role, exchange, agenda)
        self._writer = PlanWriter(name, exchange)
        self._packer = Packer()
        self._slices = Slices(self._next_work)
        self._rates: dict[tuple[str, str], float] = {}
        self._due_at = inf

    def adopt(self, role: MeshRole) -> None:
        super().adopt(role)
        self._rates = {pair: self._rates.get(pair, 0.0) for pair in role.pairs}

    def hears(self) -> Iterator[Interest]:
        yield from super().hears()
        yield from ((sender, Carries, self.name, sender, receiver) for sender, receiver in self._rates)

    def says(self) -> Iterator[Interest]:
        return self._writer.interests(self.role)

    def receive(self, message: ControlMessage) -> None:
        if type(message) is not Carries:
            super().receive(message)
        elif self._rates[message.sender, message.receiver] != message.rate:
            self._rates[message.sender, message.receiver] = message.rate
            self._due_at = min(self._due_at, self._exchange.now + GATHERING)

    def act(self) -> None:
        super().act()
        self._agenda.wake(self, self._slices.run(self._exchange.now))

    def _next_work(self, now: float) -> Work | None:
        if now < self._due_at:
            self._agenda.wake(self, self._due_at)
            return None
        self._due_at = inf
        return self._pack()

    def _pack(self) -> Work:
        """Where the search is overtaken by new rates, the trees so far are better than the old ones."""
        least, packer = LEAST_SHARE * max(self._rates.values(), default=0.0), self._packer
        rates = {
            pair: rate
            for pair, rate in self._rates.items()
            if rate > least and not any(map(self._exchange.is_silent, pair))
        }
        graph = Graph(self.role.source, [Arc(*pair, 0.0, (pair,)) for pair in rates])
        if graph.arcs:
            yield from packer.restate(Constraints(graph, dict(rates.items()), {}, self.role.utility, None))
            while not packer.is_settled and self._exchange.now < self._due_at:
                yield from packer.improve()
            yield from packer.thin(lambda: self._due_at == inf)
        self.weights = self._writer.post(self.role, graph, packer.best if graph.arcs else NOTHING)
        yield 100 * graph.size
