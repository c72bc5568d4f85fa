"""The coordinator's topics: the scenario's, and those that members offer."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from overlayd.cluster.layout import Layout, LinkUser, Paths
from overlayd.cluster.naming import path_name
from overlayd.cluster.planner import CoordinatorConfig, Draft, Planner
from overlayd.cluster.roster import Roster
from overlayd.cluster.snapshot import Snapshot
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.config.scenario.topics import MAX_TOPICS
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

    def configure(self, config: CoordinatorConfig, paths: Paths) -> Iterable[str]:
        super().configure(config, paths)
        return (host for topic in config.scenario.topics.values() for host in topic.hosts)

    def users(self, draft: Draft) -> dict[str, LinkUser]:
        """The layout has the flows and meshes already, and so tells which links are declared or measured."""
        absent = set(draft.missing)
        self._planned = {
            name: scenario_topic(name, self.config.scenario.topics[name], absent)
            for name in draft.situation.present_topics(absent)
        } | self._offered(draft.layout)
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

    def _offered(self, layout: Layout) -> dict[str, PlannedTopic]:
        profiles = {host: m.profile for host, m in self.members.items() if not m.profile.leaving}
        self.sources, self._refused = self.award(
            self.sources, "topics", self.config.scenario.topics, "topic", MAX_TOPICS
        )
        if not self.sources:
            return {}
        limited = {*layout.capacities, *(k for f in layout.present for k in layout.links(layout.flows[f]))}
        limited.update(link for user in layout.users.values() for link in user.links)
        consumers = defaultdict(list)
        for host, profile in profiles.items():
            for name in dict.fromkeys(profile.consumes):
                consumers[name].append(host)
        topics = {}
        for name, source in self.sources.items():
            offer = profiles[source].topics[name]
            least = min(offer.min_rate, offer.max_rate)
            view = KnownTopic(source, least, offer.max_rate, offer.classes, offer.terms)
            role = source_role(least, offer.max_rate, offer.classes.values())
            planned = topics[name] = PlannedTopic(source, role, {source: view})
            for host in consumers[name]:
                flow = role.branches[host] = branch_name(name, source, host)
                planned.branches[host] = BranchRole(offer.cost, flow)
                ends = (path_name(source, host), uplink_of(source), downlink_of(host))
                links = [link for link in (*ends, *self.paths.route(source, host)) if link in limited]
                if links and host != source:
                    planned.add_leg(flow, wire_megabits(offer.message_size), links, host)
            planned.views = dict.fromkeys(profiles, view)
        return topics
