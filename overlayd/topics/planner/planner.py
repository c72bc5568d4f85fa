"""The coordinator's topics: the scenario's, and those that members offer."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from overlayd.cluster.layout import LinkUser, Paths
from overlayd.cluster.naming import path_name
from overlayd.cluster.planner import CoordinatorConfig, Draft, Planner
from overlayd.cluster.roster import Roster
from overlayd.cluster.snapshot import Snapshot
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.config.scenario.topics import MAX_TOPICS
from overlayd.measurement.routes.route_map import Path
from overlayd.session.exchange import Exchange
from overlayd.topics.planner.plan import PlannedTopic, branch_name, scenario_topic, source_role, wire_megabits
from overlayd.wire.share import Share
from overlayd.wire.topics import BranchRole, KnownTopic


class TopicPlanner(Planner):
    def __init__(self, exchange: Exchange, roster: Roster) -> None:
        super().__init__(exchange, roster)
        # Who has each offered name, so that a later offer cannot take it.
        self.sources: dict[str, str] = {}
        self._planned: dict[str, PlannedTopic] = {}
        # By host and topic.
        self._refused: dict[tuple[str, str], str] = {}
        # For the plan that is being made: the hosts that want each topic, and the ends of measured branches.
        self._consumers: dict[str, list[str]] = {}
        self._measured: set[Path] = set()

    def configure(self, config: CoordinatorConfig, paths: Paths) -> Iterable[str]:
        super().configure(config, paths)
        return (host for topic in config.scenario.topics.values() for host in topic.hosts)

    def measured_paths(self, draft: Draft) -> set[Path]:
        """Gives the offered topics their sources, and returns the ends of the branches that are measured."""
        self.sources, self._refused = self.award(
            self.sources, "topics", self.config.scenario.topics, "topic", MAX_TOPICS
        )
        self._consumers = defaultdict(list)
        for host, member in self.members.items():
            for name in () if member.profile.leaving else dict.fromkeys(member.profile.consumes):
                self._consumers[name].append(host)
        self._measured = self._measured_branches()
        return self._measured

    def users(self, draft: Draft) -> dict[str, LinkUser]:
        """The layout has the flows and meshes already, and so tells which links are declared or measured."""
        absent = set(draft.missing)
        self._planned = {
            name: scenario_topic(name, self.config.scenario.topics[name], absent)
            for name in draft.situation.present_topics(absent)
        } | self._offered(draft)
        return {name: user for topic in self._planned.values() for name, user in topic.users.items()}

    def save(self, snapshot: Snapshot) -> None:
        snapshot.topics = dict(self.sources)

    def restore(self, snapshot: Snapshot) -> Iterable[tuple[str, str]]:
        self.sources = dict(snapshot.topics)
        return ()

    def add_roles(self, draft: Draft, shares: Mapping[str, Share]) -> None:
        for (host, name), reason in self._refused.items():
            shares[host].refused_topics[name] = reason
        for name, topic in self._planned.items():
            source = shares[topic.source]
            source.sources[name] = topic.role
            for user, leg in topic.role.legs.items():
                leg.links = draft.user_links[user]
            for host, view in topic.views.items():
                shares[host].catalog[name] = view
            for host, branch in topic.branches.items():
                shares[host].branches[name] = branch
                if host != topic.source:
                    source.contacts[host] = self.members[host].contact
                    shares[host].contacts[topic.source] = self.members[topic.source].contact
        for host, limits in self.config.scenario.hosts.items():
            if host in shares:
                shares[host].cpu = limits.cpu

    def _measured_branches(self) -> set[Path]:
        """A host of the first release neither sends readings for a branch nor takes them."""
        if self.config.discover == "off":
            return set()
        able = {host for host, member in self.members.items() if member.profile.measures_topics}
        paths = ((source, host) for name, source in self.sources.items() for host in self._consumers[name])
        return {(source, host) for source, host in paths if source != host and {source, host} <= able}

    def _links(self, draft: Draft, source: str, host: str) -> tuple[str, ...]:
        """All that may limit a branch."""
        ends = (path_name(source, host), uplink_of(source), downlink_of(host))
        return tuple(
            dict.fromkeys([*ends, *self.paths.route(source, host), *draft.found.get((source, host), ())])
        )

    def _offered(self, draft: Draft) -> dict[str, PlannedTopic]:
        if not self.sources:
            return {}
        layout, hosts = draft.layout, [host for host, m in self.members.items() if not m.profile.leaving]
        limited = {*layout.capacities, *(k for f in layout.present for k in layout.links(layout.flows[f]))}
        limited.update(link for user in layout.users.values() for link in user.links)
        limited.update(link for path in self._measured for link in self._links(draft, *path))
        topics = {}
        for name, source in self.sources.items():
            offer = self.members[source].profile.topics[name]
            least = min(offer.min_rate, offer.max_rate)
            view = KnownTopic(source, least, offer.max_rate, offer.classes, offer.terms)
            role = source_role(least, offer.max_rate, offer.classes.values())
            planned = topics[name] = PlannedTopic(source, role, {source: view})
            for host in self._consumers[name]:
                flow = role.branches[host] = branch_name(name, source, host)
                planned.branches[host] = BranchRole(offer.cost, flow)
                links = [link for link in self._links(draft, source, host) if link in limited]
                if links and host != source:
                    planned.add_leg(flow, wire_megabits(offer.message_size), links, host)
                if (source, host) in self._measured:
                    planned.measure(host, any(link in layout.capacities for link in links))
            planned.views = dict.fromkeys(hosts, view)
        return topics
