"""The coordinator's meshes: the scenario's, and those that members offer."""

from collections.abc import Iterable, Mapping

from overlayd.cluster.layout import UNLIMITED, LinkUser, Paths, log_utility
from overlayd.cluster.planner import CoordinatorConfig, Draft, Planner
from overlayd.cluster.roster import Roster
from overlayd.cluster.snapshot import SavedMesh, Snapshot
from overlayd.config.scenario.meshes import MAX_MESHES
from overlayd.config.scenario.schema import uplink_of
from overlayd.meshes.planner.neighbours import Neighbourhood
from overlayd.meshes.planner.plan import Pair, PlannedEdge, PlannedMesh
from overlayd.session.exchange import Exchange
from overlayd.wire.share import Share

# With as many neighbours as a host can be given, this keeps a mesh's edges within their limit.
MAX_OFFERED_HOSTS = 400


class MeshPlanner(Planner):
    def __init__(self, exchange: Exchange, roster: Roster) -> None:
        super().__init__(exchange, roster)
        # Who has each offered name, so that a later offer cannot take it, and the mesh's edges.
        self.offered: dict[str, Neighbourhood] = {}
        self._planned: list[PlannedMesh] = []
        # By host and mesh.
        self._refused: dict[tuple[str, str], str] = {}

    def configure(self, config: CoordinatorConfig, paths: Paths) -> Iterable[str]:
        super().configure(config, paths)
        return (host for mesh in config.scenario.meshes.values() for host in mesh.hosts)

    def wake(self) -> bool:
        """Hosts that suspect each other are not made neighbours."""
        return bool(self.offered)

    def save(self, snapshot: Snapshot) -> None:
        for name, mesh in self.offered.items():
            chosen = [(host, list(neighbours)) for host, neighbours in mesh.chosen.items()]
            snapshot.meshes[name] = SavedMesh(mesh.source, chosen)

    def restore(self, snapshot: Snapshot) -> Iterable[tuple[str, str]]:
        self.offered = {name: Neighbourhood(m.source, dict(m.hosts)) for name, m in snapshot.meshes.items()}
        return ()

    def measured_paths(self, draft: Draft) -> set[Pair]:
        """Chooses the edges, and returns the ends of those that are measured."""
        absent = set(draft.missing)
        self._planned = [
            PlannedMesh.of_scenario(name, self.config.scenario.meshes[name], absent)
            for name in draft.situation.present_meshes(absent)
        ]
        for mesh in self._planned:
            mesh.is_test_traffic = self.config.test_traffic
            mesh.is_measured = self.config.test_traffic and self.config.discover == "all"
        self._award()
        self._planned += [self._plan_offered(name, draft.layout.capacities) for name in self.offered]
        return {pair for mesh in self._planned if mesh.is_measured for pair in mesh.edges}

    def users(self, draft: Draft) -> dict[str, LinkUser]:
        return {
            n: user for mesh in self._planned for n, user in mesh.users(draft.layout, draft.found).items()
        }

    def add_roles(self, draft: Draft, shares: Mapping[str, Share]) -> None:
        for (host, name), reason in self._refused.items():
            shares[host].refused_meshes[name] = reason
        for mesh in self._planned:
            receivers = mesh.add_roles(shares, draft.layout, draft.user_links)
            if mesh.rate is None:
                shares[mesh.source].meshes[mesh.name].absent = sorted(self._expected(mesh) - set(receivers))
            for one, other in (*mesh.edges, *((mesh.source, host) for host in receivers)):
                shares[one].contacts[other] = self.members[other].contact
                shares[other].contacts[one] = self.members[one].contact

    def _expected(self, mesh: PlannedMesh) -> set[str]:
        """Who is to get the mesh's files. A scenario's host counts unless it is known to take none."""
        known = {**{name: member for name, (member, _) in self.roster.lost.items()}, **self.members}
        takers = {name for name, m in known.items() if m.profile.takes_part and not m.profile.declines_files}
        if mesh.is_offered:
            return {name for name in takers if name != mesh.source and not known[name].profile.leaving}
        return {
            name
            for name in self.config.scenario.meshes[mesh.name].receivers
            if name in takers or name not in known
        }

    def _plan_offered(self, name: str, capacities: Mapping[str, float]) -> PlannedMesh:
        members, neighbourhood = self.members, self.offered[name]
        willing = [host for host, m in members.items() if m.profile.takes_part and not m.profile.leaving]
        willing.sort(key=lambda host: host not in neighbourhood.chosen)
        hosts = list(dict.fromkeys([neighbourhood.source, *willing]))[:MAX_OFFERED_HOSTS]
        neighbourhood.follow(
            {host: capacities.get(uplink_of(host)) for host in hosts},
            lambda one, other: other in members[one].suspects or one in members[other].suspects,
        )
        offer = members[neighbourhood.source].profile.meshes[name]
        # Measuring costs a mesh its first moments, and a little of its rate.
        is_declared = all(uplink_of(host) in capacities for host in hosts)
        is_measured = self.config.discover == "all" or (self.config.discover == "streams" and not is_declared)
        # A measured edge has its path for a limit. Any other needs one of its own.
        most = None if is_measured else UNLIMITED
        edges = {pair: PlannedEdge(self.paths.route(*pair), most) for pair in neighbourhood.pairs()}
        utility = log_utility(offer.weight)
        return PlannedMesh(name, neighbourhood.source, utility, offer.rate, edges, True, False, is_measured)

    def _award(self) -> None:
        holders = {name: mesh.source for name, mesh in self.offered.items()}
        sources, self._refused = self.award(
            holders, "meshes", self.config.scenario.meshes, "mesh", MAX_MESHES
        )
        self.offered = {
            name: self.offered[name] if holders.get(name) == source else Neighbourhood(source)
            for name, source in sources.items()
        }
