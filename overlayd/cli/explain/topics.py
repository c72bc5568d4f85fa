"""What `overlayd explain` says of a topic: what limits its rate, who is admitted, and who waits and why."""

from collections.abc import Iterator, Mapping
from typing import Any

from overlayd.cli.explain.flows import GROWTH, MAX_LINKS
from overlayd.cli.explain.text import Explanation, link_taken
from overlayd.cli.overview import Overview, bound_names, link_names, natural_order
from overlayd.cli.report import MAX_ROWS, message_rate, short_level, short_units
from overlayd.config.errors import listed
from overlayd.topics.overview import ClassEntry, TopicEntry, head_count

MAX_CPUS = 4


def topic_explanation(overview: Overview, name: str) -> dict[str, Any]:
    topic, topics = overview["topics"][name], overview["topics"]
    limit = topic["limit"]
    short = [
        host
        for host, branch in topic["hosts"].items()
        if any(group["reason"] in ("cpu", "too_costly") for group in branch["classes"].values())
    ]
    # A closed branch pays nothing, but the links that closed it are still worth seeing.
    priced = [
        link for link in topic["links"] if link in overview["links"] and overview["links"][link]["price"]
    ]
    return {
        "host": overview["host"],
        "complete": overview["complete"],
        "name": name,
        "topic": topic,
        "cpus": {
            host: overview["cpus"][host]
            | {
                "topics": {
                    other: t["hosts"][host]["load"] for other, t in topics.items() if host in t["hosts"]
                }
            }
            for host in [*limit["cpus"], *short]
        },
        "links": {link: overview["links"][link] for link in [*limit["links"], *priced]},
        "bounds": [
            {**bound, **overview["flows"][bound["flow"]]["bounds"][bound["measure"]]}
            for bound in limit.get("bounds", ())
        ],
    }


def topic_lines(found: Explanation) -> Iterator[str]:
    name, topic = found["name"], found["topic"]
    admitted, consumers = head_count(topic)
    sending = "" if topic["rate"] is None else f", may send {message_rate(topic['rate'])}"
    yield f"Topic {name}, from {topic['source']}{sending}. Consumers admitted: {admitted:,} of {consumers:,}."
    yield from _cause(topic)
    for bound in found["bounds"]:
        measure = bound["measure"]
        limit, level = (short_level(measure, bound[key]) for key in ("limit", "level"))
        yield f"The max_{measure} of {bound['flow']} is {limit}, and the model gives {level}."
    if consumers:
        yield ""
        yield from _classes(topic, found["cpus"])
    for host, cpu in list(found["cpus"].items())[:MAX_CPUS]:
        yield ""
        yield from _cpu(host, cpu)
    for link_name, link in list(found["links"].items())[:MAX_LINKS]:
        yield ""
        yield link_taken(link_name, link, name, topic["links"][link_name])
        yield f"Its price is {link['price']:.3g} for each Mbit/s."
    if further := [*list(found["cpus"])[MAX_CPUS:], *list(found["links"])[MAX_LINKS:]]:
        yield ""
        yield f"Also priced: {listed(further)}; see --json."


def _cause(topic: TopicEntry) -> Iterator[str]:
    limit = topic["limit"]
    cpus = [f"the CPU of {listed(limit['cpus'])}"] if limit["cpus"] else []
    links = [link_names(limit["links"])] if limit["links"] else []
    match limit["kind"]:
        case "cpu":
            yield f"It is limited by {', and also by '.join(cpus + links)}."
        case "link":
            yield f"It is limited by the full {', and also by '.join(links + cpus)}."
        case "bound":
            yield f"It is limited by {bound_names(limit['bounds'])}, on {links[0]}."
        case "min_rate":
            yield f"It is held up by its min_rate, against the price of {' and '.join(cpus + links)}."
        case "max_rate":
            yield "It is at its max_rate. More CPU or capacity would not make it faster; raise that."
        case "demand":
            yield "That is all that its producers need. It gets more when they send more."
        case "idle":
            yield "It has no consumers, so it sends nothing and costs nothing."
        case "unserved":
            yield "Nobody is admitted, so it sends nothing and costs nothing."
        case "silent":
            yield f"There is no answer from {listed(limit['hosts'])}. Check that overlayd runs there."
        case _:
            yield f"It has not settled: it wants {message_rate(topic['wanted'])}. Ask again in a moment."


def _classes(topic: TopicEntry, cpus: Mapping[str, Any]) -> Iterator[str]:
    """Those who wait come first, so that they are never among the rows left out."""
    groups = [
        (host, label, group)
        for host in sorted(topic["hosts"], key=natural_order)
        for label, group in topic["hosts"][host]["classes"].items()
        if group["consumers"]
    ]
    groups.sort(key=lambda found: found[2]["reason"] is None)
    for host, label, group in groups[:MAX_ROWS]:
        waiting = group["consumers"] - group["admitted"]
        if waiting > 0:
            counts = f"{group['admitted']:,} admitted, {waiting:,} waiting"
            yield f"  {label} at {host}: {counts}. {_why(group, cpus.get(host))}"
        else:
            yield f"  {label} at {host}: all {group['consumers']:,} admitted."
    if len(groups) > MAX_ROWS:
        yield f"  and {len(groups) - MAX_ROWS:,} more classes; see --json."


def _why(group: ClassEntry, cpu: Any) -> str:
    match group["reason"]:
        case "cpu":
            return f"They gain {group['worth']:.3g} per unit of CPU, whose price is {cpu['price']:.3g}."
        case "too_costly":
            return "Even one, at the topic's min_rate, needs more CPU than the host has."
        case "closed":
            return "The way there is too narrow, or costs more than they would gain."
        case "worthless":
            return "At this rate their utility is not above 0."
        case "silent":
            return "The source and this host do not hear each other."
    return "There is room, and they should be admitted in a moment."


def _cpu(host: str, cpu: Mapping[str, Any]) -> Iterator[str]:
    loads = sorted(((load, name) for name, load in cpu["topics"].items() if load), reverse=True)
    users = listed([f"{name} {load / cpu['capacity']:.0%}" for load, name in loads]) or "no topic"
    yield f"The CPU of {host} has {short_units(cpu['capacity'])} units/s, used by {users}."
    if cpu["price"]:
        worth = short_units(float(f"{cpu['price'] * cpu['capacity'] * GROWTH:.2g}"))
        yield f"Its price is {cpu['price']:.3g}, so {GROWTH:.0%} more would add about {worth} to the utility."
