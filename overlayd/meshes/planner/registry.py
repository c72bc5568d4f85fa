"""The coordinator's meshes: the scenario's, and those that members offer."""

from collections.abc import Collection, Mapping

from overlayd.cluster.layout import UNLIMITED, Layout, LinkUser
from overlayd.cluster.roster import Roster
from overlayd.cluster.snapshot import SavedMesh
from overlayd.config.errors import quote
from overlayd.config.host.controller import Discovery
from overlayd.config.scenario.meshes import MAX_MESHES
from overlayd.config.scenario.schema import Scenario, uplink_of
from overlayd.config.scenario.timeline import Situation
from overlayd.meshes.planner.neighbours import Neighbourhood
from overlayd.meshes.planner.plan import Pair, PlannedEdge, PlannedMesh
from overlayd.streams.planner.flows import Paths, log_utility
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.share import Share

# With as many neighbours as a host can be given, this keeps a mesh's edges within their limit.
MAX_OFFERED_HOSTS = 400


class MeshRegistry:
    def __init__(self, roster: Roster) -> None:
        # Who has each offered name, so that a later offer cannot take it, and the mesh's edges.
        self.offered: dict[str, Neighbourhood] = {}
        self._roster, self._members = roster, roster.members
        self._scenario = Scenario()
        self._paths = Paths(self._scenario)
        self._has_test_traffic = False
        self._discover: Discovery = "off"
        self._planned: list[PlannedMesh] = []
        # By host and mesh.
        self._refused: dict[tuple[str, str], str] = {}

    def take_up(self, scenario: Scenario, paths: Paths, has_test_traffic: bool, discover: Discovery) -> None:
        self._scenario, self._paths = scenario, paths
        self._has_test_traffic, self._discover = has_test_traffic, discover

    def save(self) -> dict[str, SavedMesh]:
        return {
            name: SavedMesh(mesh.source, [(host, list(chosen)) for host, chosen in mesh.chosen.items()])
            for name, mesh in self.offered.items()
        }

    def restore(self, saved: Mapping[str, SavedMesh]) -> None:
        self.offered = {name: Neighbourhood(mesh.source, dict(mesh.hosts)) for name, mesh in saved.items()}

    def plan(
        self, situation: Situation, missing: Collection[str], capacities: Mapping[str, float]
    ) -> set[Pair]:
        """Chooses the edges, and returns the ends of those that are measured."""
        absent = set(missing)
        self._planned = [
            PlannedMesh.of_scenario(name, self._scenario.meshes[name], absent)
            for name in situation.present_meshes(absent)
        ]
        for mesh in self._planned:
            mesh.is_test_traffic = self._has_test_traffic
            mesh.is_measured = self._has_test_traffic and self._discover == "all"
        self._award()
        self._planned += [self._plan_offered(name, capacities) for name in self.offered]
        return {pair for mesh in self._planned if mesh.is_measured for pair in mesh.edges}

    def users(self, layout: Layout, found: Mapping[Pair, tuple[str, ...]]) -> dict[str, LinkUser]:
        return {name: user for mesh in self._planned for name, user in mesh.users(layout, found).items()}

    def add_roles(
        self, shares: Mapping[str, Share], layout: Layout, user_links: Mapping[str, dict[str, str]]
    ) -> None:
        for (host, name), reason in self._refused.items():
            shares[host].refused_meshes[name] = reason
        for mesh in self._planned:
            receivers = mesh.add_roles(shares, layout, user_links)
            if mesh.rate is None:
                shares[mesh.source].meshes[mesh.name].absent = sorted(self._expected(mesh) - set(receivers))
            for one, other in (*mesh.edges, *((mesh.source, host) for host in receivers)):
                shares[one].contacts[other] = self._members[other].contact
                shares[other].contacts[one] = self._members[one].contact

    def _expected(self, mesh: PlannedMesh) -> set[str]:
        """Who is to get the mesh's files. A scenario's host counts unless it is known to take none."""
        known = {**{name: member for name, (member, _) in self._roster.lost.items()}, **self._members}
        takers = {name for name, m in known.items() if m.profile.takes_part and not m.profile.declines_files}
        if mesh.is_offered:
            return {name for name in takers if name != mesh.source and not known[name].profile.leaving}
        return {
            name for name in self._scenario.meshes[mesh.name].receivers if name in takers or name not in known
        }

    def _plan_offered(self, name: str, capacities: Mapping[str, float]) -> PlannedMesh:
        members, neighbourhood = self._members, self.offered[name]
        willing = [host for host, m in members.items() if m.profile.takes_part and not m.profile.leaving]
        willing.sort(key=lambda host: host not in neighbourhood.chosen)
        hosts = list(dict.fromkeys([neighbourhood.source, *willing]))[:MAX_OFFERED_HOSTS]
        neighbourhood.follow(
            {host: capacities.get(uplink_of(host)) for host in hosts},
            lambda one, other: other in members[one].suspects or one in members[other].suspects,
        )
        offer = members[neighbourhood.source].profile.meshes[name]
        # Following estimates on every uplink at once costs a mesh much of its rate.
        is_declared = all(uplink_of(host) in capacities for host in hosts)
        is_measured = self._discover == "all" or (self._discover == "streams" and not is_declared)
        # A measured edge has its path for a limit. Any other needs one of its own.
        most = None if is_measured else UNLIMITED
        edges = {pair: PlannedEdge(self._paths.route(*pair), most) for pair in neighbourhood.pairs()}
        utility = log_utility(offer.weight)
        return PlannedMesh(name, neighbourhood.source, utility, offer.rate, edges, True, False, is_measured)

    def _award(self) -> None:
        offers = {host: m.profile.meshes for host, m in self._members.items() if not m.profile.leaving}
        reserved = self._scenario.meshes
        self.offered = {
            name: neighbourhood
            for name, neighbourhood in self.offered.items()
            if name in offers.get(neighbourhood.source, ()) and name not in reserved
        }
        self._refused = {}
        for host, names in offers.items():
            for name in names:
                if name in reserved:
                    self._refused[host, name] = "the scenario has a mesh of this name"
                elif name not in self.offered and len(self.offered) >= MAX_MESHES:
                    self._refused[host, name] = f"the overlay has {MAX_MESHES:,} meshes, which is the limit"
                elif (source := self.offered.setdefault(name, Neighbourhood(host)).source) != host:
                    self._refused[host, name] = f"host {quote(source)} offers it already"[:MAX_REMARK]
