"""What limits each topic, and why its consumers wait. docs/reference/state.md lists the kinds."""

from collections.abc import Mapping
from typing import Any

from overlayd.host.status.link_diagnosis import NEGLIGIBLE, Limit, Overview, limit_by_links, reaches

Topic = Mapping[str, Any]


def with_topic_limits(overview: Overview) -> dict[str, Any]:
    """Each topic with its `limit`, and each class with the `reason` why some of it waits."""
    return {
        name: {
            **topic,
            "limit": _limit(overview, topic),
            "hosts": {
                host: {**branch, "classes": _with_reasons(overview, topic, host)}
                for host, branch in topic["hosts"].items()
            },
        }
        for name, topic in overview.get("topics", {}).items()
    }


def head_count(topic: Topic) -> tuple[int, int]:
    """How many consumers are admitted, and how many there are."""
    groups = [group for branch in topic["hosts"].values() for group in branch["classes"].values()]
    return sum(group["admitted"] for group in groups), sum(group["consumers"] for group in groups)


def _limit(overview: Overview, topic: Topic) -> Limit:
    """`cpus` and `links` are those that the topic pays for, the dearest first."""
    cpus, links = overview["cpus"], overview["links"]
    to_cpus = {host: cpus[host]["price"] * b["load"] for host, b in topic["hosts"].items() if host in cpus}
    to_links = {
        name: links[name]["price"] * load / 1e6 for name, load in topic["links"].items() if name in links
    }
    least = NEGLIGIBLE * (sum(to_cpus.values()) + sum(to_links.values()))

    def dearest(payments: Mapping[str, float]) -> list[str]:
        return sorted((name for name in payments if payments[name] > least), key=lambda name: -payments[name])

    limit: Limit = {"cpus": dearest(to_cpus), "links": dearest(to_links)}
    rate, (admitted, consumers) = topic["rate"], head_count(topic)
    if rate is None or (topic["silent"] and not admitted):
        return limit | {"kind": "silent", "hosts": topic["silent"]}
    if not admitted:
        return limit | {"kind": "unserved" if consumers else "idle"}
    if not reaches(rate, topic["wanted"]):
        return limit | {"kind": "moving"}
    if reaches(rate, topic["max_rate"]):
        return limit | {"kind": "max_rate", "rate": topic["max_rate"]}
    if topic.get("demand") and reaches(rate, topic["demand"]):
        return limit | {"kind": "demand", "rate": topic["demand"]}
    if not limit["cpus"] and not limit["links"]:
        return limit | {"kind": "moving"}
    if reaches(topic["min_rate"], rate):
        return limit | {"kind": "min_rate", "rate": topic["min_rate"]}
    if sum(to_cpus.values()) >= sum(to_links.values()):
        return limit | {"kind": "cpu"}
    return limit | limit_by_links(overview, limit["links"])


def _with_reasons(overview: Overview, topic: Topic, host: str) -> dict[str, Any]:
    classes = topic["hosts"][host]["classes"]
    return {
        label: {**group, "reason": _reason(overview, topic, host, group)} for label, group in classes.items()
    }


def _reason(overview: Overview, topic: Topic, host: str, group: Mapping[str, Any]) -> str | None:
    if group["admitted"] >= group["consumers"]:
        return None
    branch, cpu = topic["hosts"][host], overview["cpus"].get(host)
    if topic["rate"] is None or host in topic["silent"]:
        return "silent"
    if cpu is not None and (branch["cost"] + group["cost"]) * topic["min_rate"] > cpu["capacity"]:
        return "too_costly"
    if not branch["open"]:
        return "closed"
    if not group["worth"]:
        return "worthless"
    # The first consumer at a host also brings the topic's own cost there.
    entry = 0.0 if any(other["admitted"] for other in branch["classes"].values()) else branch["cost"]
    needed = (entry + group["cost"]) * topic["wanted"]
    if cpu is not None and (
        reaches(cpu["load"] + needed, cpu["capacity"]) or reaches(cpu["price"], group["worth"])
    ):
        return "cpu"
    return "moving"
