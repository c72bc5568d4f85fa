"""The topics and CPUs of `/v1/overview`, what limits each topic, and why its consumers wait.

Rates are in messages per second, and loads on links in bit/s. docs/reference/state.md lists the limits.
"""

from typing import Literal, NotRequired, TypedDict

from overlayd.config.quantities import MEGABIT
from overlayd.host.kind import ExpandLinks
from overlayd.host.status.diagnosis import dearest, limit_by_links, reaches
from overlayd.host.status.overview import Limit, OverlayView, add_link_users
from overlayd.wire.digest import AudienceDigest, Overview, SourceDigest

WaitReason = Literal["silent", "too_costly", "closed", "worthless", "cpu", "moving"]


class ClassEntry(TypedDict):
    consumers: int
    admitted: int
    cost: float
    worth: float
    reason: NotRequired[WaitReason | None]


class BranchEntry(TypedDict):
    cost: float
    load: float
    open: bool
    classes: dict[str, ClassEntry]


class TopicLimit(Limit):
    cpus: list[str]  # Like `links`, those that the topic pays for, the dearest first.


class TopicEntry(TypedDict):
    source: str
    rate: float | None  # The rates are null if the source has not reported.
    wanted: float | None
    min_rate: float | None
    max_rate: float | None
    demand: float | None
    links: dict[str, float]
    silent: list[str]
    hosts: dict[str, BranchEntry]
    limit: NotRequired[TopicLimit]


class CpuEntry(TypedDict):
    capacity: float
    load: float
    price: float


class TopicOverview(OverlayView):
    cpus: dict[str, CpuEntry]
    topics: dict[str, TopicEntry]


def add_topics(overview: Overview, expand: ExpandLinks, view: TopicOverview) -> None:
    view["cpus"], view["topics"] = {}, {}
    topics, legs = view["topics"], set[str]()
    for host, digest in overview.digests.items():
        if (cpu := digest.cpu) is not None:
            view["cpus"][host] = {"capacity": cpu.capacity, "load": cpu.load, "price": cpu.price}
        for name, source in digest.sources.items():
            topics[name] = _topic_entry(host, source, expand)
            legs.update(source.legs)
    for host, digest in overview.digests.items():
        for name, branch in digest.audiences.items():
            topic = topics.setdefault(name, _topic_entry(branch.source, None, expand))
            topic["hosts"][host] = _branch_entry(branch)
    add_link_users(
        view, "topics", {name: topic["links"] for name, topic in topics.items()}, legs.__contains__
    )


def _topic_entry(host: str, source: SourceDigest | None, expand: ExpandLinks) -> TopicEntry:
    loads: dict[str, float] = {}
    for leg in source.legs.values() if source else ():
        for name in expand(leg.links):
            loads[name] = loads.get(name, 0.0) + leg.load * MEGABIT
    return {
        "source": host,
        "rate": source.rate if source else None,
        "wanted": source.wanted if source else None,
        "min_rate": source.min_rate if source else None,
        "max_rate": source.max_rate if source else None,
        "demand": source.demand if source else None,
        "links": loads,
        "silent": source.silent if source else [host],
        "hosts": {},
    }


def _branch_entry(branch: AudienceDigest) -> BranchEntry:
    classes = {
        name: ClassEntry(
            consumers=group.consumers, admitted=group.admitted, cost=group.cost, worth=group.worth
        )
        for name, group in branch.classes.items()
    }
    return {"cost": branch.cost, "load": branch.load, "open": branch.is_open, "classes": classes}


def add_topic_limits(view: TopicOverview) -> None:
    for topic in view.get("topics", {}).values():
        topic["limit"] = _limit(view, topic)
        for host, branch in topic["hosts"].items():
            for group in branch["classes"].values():
                group["reason"] = _why_waiting(topic, host, group, view["cpus"].get(host))


def head_count(topic: TopicEntry) -> tuple[int, int]:
    """How many consumers are admitted, and how many there are."""
    groups = [group for branch in topic["hosts"].values() for group in branch["classes"].values()]
    return sum(group["admitted"] for group in groups), sum(group["consumers"] for group in groups)


def _limit(view: TopicOverview, topic: TopicEntry) -> TopicLimit:
    cpus, links, loads = view["cpus"], view["links"], topic["links"]
    to_cpus = {host: cpus[host]["price"] * b["load"] for host, b in topic["hosts"].items() if host in cpus}
    to_links = {name: links[name]["price"] * loads[name] / MEGABIT for name in loads if name in links}
    paid = sum(to_cpus.values()) + sum(to_links.values())
    limit = TopicLimit(cpus=dearest(to_cpus, paid), links=dearest(to_links, paid), kind="moving")
    rate, (admitted, consumers) = topic["rate"], head_count(topic)
    if rate is None or (topic["silent"] and not admitted):
        return {**limit, "kind": "silent", "hosts": topic["silent"]}
    if not admitted:
        return {**limit, "kind": "unserved" if consumers else "idle"}
    if not reaches(rate, topic["wanted"] or 0.0):
        return limit
    if topic["max_rate"] is not None and reaches(rate, topic["max_rate"]):
        return {**limit, "kind": "max_rate", "rate": topic["max_rate"]}
    if (demand := topic.get("demand")) and reaches(rate, demand):
        return {**limit, "kind": "demand", "rate": demand}
    if not limit["cpus"] and not limit["links"]:
        return limit
    if topic["min_rate"] is not None and reaches(topic["min_rate"], rate):
        return {**limit, "kind": "min_rate", "rate": topic["min_rate"]}
    if sum(to_cpus.values()) >= sum(to_links.values()):
        return {**limit, "kind": "cpu"}
    return {**limit, **limit_by_links(view, limit["links"])}


def _why_waiting(topic: TopicEntry, host: str, group: ClassEntry, cpu: CpuEntry | None) -> WaitReason | None:
    if group["admitted"] >= group["consumers"]:
        return None
    branch, least, wanted = topic["hosts"][host], topic["min_rate"], topic["wanted"]
    if least is None or wanted is None or host in topic["silent"]:
        return "silent"
    if cpu is not None and (branch["cost"] + group["cost"]) * least > cpu["capacity"]:
        return "too_costly"
    if not branch["open"]:
        return "closed"
    if not group["worth"]:
        return "worthless"
    # The first consumer at a host also brings the topic's own cost there.
    entry = 0.0 if any(other["admitted"] for other in branch["classes"].values()) else branch["cost"]
    needed = (entry + group["cost"]) * wanted
    if cpu and (reaches(cpu["load"] + needed, cpu["capacity"]) or reaches(cpu["price"], group["worth"])):
        return "cpu"
    return "moving"
