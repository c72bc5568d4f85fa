"""The coordinator's topics: the scenario's, and those that members offer."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from overlayd.cluster.layout import Layout, LinkUser
from overlayd.cluster.naming import branch_name, path_name
from overlayd.cluster.roster import Member
from overlayd.config.errors import quote
from overlayd.config.scenario.schema import Scenario, downlink_of, uplink_of
from overlayd.config.scenario.timeline import Situation
from overlayd.config.scenario.topics import MAX_TOPICS
from overlayd.streams.planner.flows import Paths
from overlayd.topics.planner.plan import PlannedTopic, scenario_topic, source_role, wire_megabits
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.share import Share
from overlayd.wire.topics import BranchRole, KnownTopic, TopicOffer


class TopicRegistry:
    def __init__(self, members: Mapping[str, Member]) -> None:
        # Who has each offered name, so that a later offer cannot take it.
        self.sources: dict[str, str] = {}
        self._members = members
        self._scenario = Scenario()
        self._paths = Paths(self._scenario)
        self._planned: dict[str, PlannedTopic] = {}
        # By host and topic.
        self._refused: dict[tuple[str, str], str] = {}

    def take_up(self, scenario: Scenario, paths: Paths) -> None:
        self._scenario, self._paths = scenario, paths

    def plan(self, situation: Situation, missing: Collection[str], layout: Layout) -> dict[str, LinkUser]:
        """`layout` has the flows and meshes already, and so tells which links are declared or measured."""
        absent = set(missing)
        self._planned = {
            name: scenario_topic(name, self._scenario.topics[name], absent)
            for name in situation.present_topics(absent)
        } | self._offered(layout)
        return {name: user for topic in self._planned.values() for name, user in topic.users.items()}

    def add_roles(self, shares: Mapping[str, Share], user_links: Mapping[str, dict[str, str]]) -> None:
        """`user_links` is the assigner's."""
        for (host, name), reason in self._refused.items():
            shares[host].refused_topics[name] = reason
        for name, topic in self._planned.items():
            source = shares[topic.source]
            source.sources[name] = topic.role
            for user, leg in topic.role.legs.items():
                leg.links = user_links[user]
            for host, view in topic.views.items():
                shares[host].catalog[name] = view
            for host, branch in topic.branches.items():
                shares[host].branches[name] = branch
                if host != topic.source:
                    source.contacts[host] = self._members[host].contact
                    shares[host].contacts[topic.source] = self._members[topic.source].contact
        for host, limits in self._scenario.hosts.items():
            if host in shares:
                shares[host].cpu = limits.cpu

    def _offered(self, layout: Layout) -> dict[str, PlannedTopic]:
        profiles = {host: m.profile for host, m in self._members.items() if not m.profile.leaving}
        self._award({host: profile.topics for host, profile in profiles.items()})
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
                links = [link for link in (*ends, *self._paths.route(source, host)) if link in limited]
                if links and host != source:
                    planned.add_leg(flow, wire_megabits(offer.message_size), links, host)
            planned.views = dict.fromkeys(profiles, view)
        return topics

    def _award(self, offers: Mapping[str, Mapping[str, TopicOffer]]) -> None:
        reserved = self._scenario.topics
        self.sources = {
            name: host
            for name, host in self.sources.items()
            if name in offers.get(host, ()) and name not in reserved
        }
        self._refused = {}
        for host, names in offers.items():
            for name in names:
                if name in reserved:
                    self._refused[host, name] = "the scenario has a topic of this name"
                elif name not in self.sources and len(self.sources) >= MAX_TOPICS:
                    self._refused[host, name] = f"the overlay has {MAX_TOPICS:,} topics, which is the limit"
                elif (source := self.sources.setdefault(name, host)) != host:
                    self._refused[host, name] = f"host {quote(source)} offers it already"[:MAX_REMARK]
