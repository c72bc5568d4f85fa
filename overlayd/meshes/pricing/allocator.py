"""The seam between a mesh's algorithm and its edges: the algorithm only says what it wants."""

from collections.abc import Mapping, Sequence

from overlayd.pricing.role import Agenda, Role
from overlayd.session.exchange import Exchange
from overlayd.wire.meshes import MeshRole


class MeshAllocator(Role):
    """One host's part in choosing one mesh's edge rates, in Mbit/s."""

    def __init__(self, name: str, role: MeshRole, exchange: Exchange, agenda: Agenda) -> None:
        super().__init__(name, exchange, agenda)
        self.role = role
        self.rate = 0.0
        self.wanted: Mapping[str, float] = {}
        # This host's children in each tree, and at the source the trees' shares of the rate.
        self.stripes: Mapping[int, tuple[str, ...]] = {}
        self.weights: Mapping[int, float] = {}
        # Rounds of the algorithm so far, as the source counts them.
        self.iterations = 0
        # At the source: whether to keep clear of the control messages, the receivers that are left out,
        # and why the rate falls short.
        self.leaves_room = False
        self.unreached: tuple[str, ...] = ()
        self.reason: str | None = None
        # The role that enacts the rates.
        self.follower: Role | None = None

    def adopt(self, role: MeshRole) -> None:
        """Called with every share, the first included. Neighbours may have come or gone."""
        self.role = role

    def roles(self) -> Sequence[Role]:
        """The roles that the controller is to run for this allocator. It asks after each `adopt`."""
        return (self,)

    def recheck(self) -> None:
        """A host has gone silent or come back. `act` follows."""

    def want(self, rate: float, edges: Mapping[str, float]) -> None:
        """`edges` has a rate for each out-neighbour that is to get any.

        The source's `rate` is the mesh's, which its edges carry if all is granted. Others give it if known.
        """
        self.rate, self.wanted = rate, edges
        if self.follower is not None:
            self._agenda.due[self.follower] = None
