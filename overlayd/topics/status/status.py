"""What topics add to the views of a host and of the overlay."""

from collections.abc import Mapping
from typing import Any

from overlayd.host.kind import Status
from overlayd.host.status.overview import add_link_users
from overlayd.topics.part import Topics
from overlayd.topics.status.diagnosis import with_topic_limits
from overlayd.topics.status.digest import audience_digests, cpu_digest, source_digests
from overlayd.topics.status.overview import cpu_states, leg_names, topic_overviews
from overlayd.topics.status.state import cpu_state, topic_states, topic_utility
from overlayd.wire.digest import Digest, Overview


class TopicStatus(Status[Topics]):
    def add_state(self, part: Topics, state: dict[str, Any]) -> None:
        cpu = cpu_state(part.pricing)
        state["topics"] = topic_states(part.pricing)
        state["hosts"] = {state["host"]: cpu} if cpu["cpu"] or part.pricing.admission.audiences else {}
        state["utility"] += topic_utility(part.pricing)

    def add_digest(self, part: Topics, digest: Digest) -> None:
        digest.sources = source_digests(part.pricing, part.ports.exchange)
        digest.audiences, digest.cpu = audience_digests(part.pricing), cpu_digest(part.pricing)

    def add_overview(self, overview: Overview, merged: Mapping[str, list[str]], view: dict[str, Any]) -> None:
        view["cpus"], legs = cpu_states(overview.digests), leg_names(overview.digests)
        add_link_users(view, "topics", topic_overviews(overview.digests, merged), legs.__contains__)

    def limits(self, view: Mapping[str, Any]) -> dict[str, Any]:
        return {"topics": with_topic_limits(view)}
