"""An explanation in plain words."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rich.cells import cell_len

from overlayd.cli.explain.flows import GROWTH, MAX_BOUNDS, MAX_LINKS
from overlayd.cli.overview import PARTIAL, bound_names, link_names
from overlayd.cli.report import bound_price, short_level, short_rate
from overlayd.cli.terminal import printable
from overlayd.cluster.layout import UNLIMITED
from overlayd.config.degradation import Measure
from overlayd.config.errors import listed
from overlayd.config.quantities import MEGABIT
from overlayd.host.status.diagnosis import TOLERANCE, is_missed
from overlayd.host.status.overview import FlowEntry
from overlayd.host.status.state import BoundState

MAX_SHARERS = 10
# A smaller part of a flow's rate is within the error of the estimate.
LEAST_GAIN = 0.0005

Explanation = Mapping[str, Any]


def as_text(found: Explanation, lines: Iterable[str]) -> str:
    warning = [] if found["complete"] else [PARTIAL.format(host=found["host"])]
    return "\n".join(map(printable, [*warning, *lines]))


def flow_lines(found: Explanation) -> Iterator[str]:
    name, flow, chain = found["name"], found["flow"], found["chain"]
    path = f"from {flow['from']}" + (f" to {flow['to']}" if flow["to"] != flow["from"] else "")
    delivered = "" if flow["delivered"] is None else f", and {short_rate(flow['delivered'])} arrives"
    yield f"{name}, {path}, may send {short_rate(flow['rate'])}{delivered}."
    if flow["rate"] < flow["min_rate"] * (1 - TOLERANCE):
        yield f"That is below its minimum of {short_rate(flow['min_rate'])}."
    for measure, bound in flow.get("bounds", {}).items():
        yield from _own_bound(measure, bound)
    if len(chain) > 1:
        yield f"It cannot run faster than its parent, {chain[1]}."
    if len(chain) > 2:
        yield f"That is held back in turn by {chain[-1]}, {len(chain) - 1:,} hops up."
    yield from _cause(chain[-1] if len(chain) > 1 else "It", chain[-1], found["cause"])
    for bound in found["bounds"][:MAX_BOUNDS]:
        yield ""
        yield from _bound(name, flow, bound)
    for link_name, link in list(found["links"].items())[:MAX_LINKS]:
        yield ""
        yield from _sharing(link_name, link, chain, link_name in found["cause"]["limit"]["links"])
        yield from _worth(name, flow, link)
    if further := list(found["links"])[MAX_LINKS:]:
        yield ""
        yield f"Also priced: {listed(further)}; see --json."


def _own_bound(measure: Measure, bound: BoundState) -> Iterator[str]:
    if bound["conflict"] is not None:
        yield f"Its bound cannot be kept: {bound['conflict']}."
    else:
        verdict, limit = "is over" if is_missed(bound) else "keeps", short_level(measure, bound["limit"])
        yield f"It {verdict} its max_{measure} of {limit}: {_levels(measure, bound)}."


def _levels(measure: Measure, bound: Mapping[str, Any]) -> str:
    text = f"the model gives {short_level(measure, bound['level'])}"
    if bound["propagation"]:
        text += f", of which {short_level(measure, bound['propagation'])} is propagation"
    return text + (
        f", and {short_level(measure, bound['measured'])} is measured" if bound["measured"] else ""
    )


def _bound(name: str, flow: FlowEntry, bound: Mapping[str, Any]) -> Iterator[str]:
    measure, limit = bound["measure"], bound["limit"]
    if bound["flow"] != name:
        whose = f"The max_{measure} of {bound['flow']}"
        yield f"{whose} is {short_level(measure, limit)}: {_levels(measure, bound)}."
    if (allowed := bound["propagation"] + bound["room"]) < limit * (1 - TOLERANCE):
        yield f"Real queues are longer than the model's, so it is held to {short_level(measure, allowed)}."
    price = bound_price(measure, float(f"{bound['price']:.3g}"))
    yield f"The bound's price is {price}: the utility that the overlay gains by loosening it."
    yield from _gain(
        f"With {GROWTH:.0%} more ({short_level(measure, limit * GROWTH)})", name, flow, bound["gain"]
    )


def _cause(subject: str, name: str, flow: FlowEntry) -> Iterator[str]:
    limit = flow["limit"]
    bound, links = short_rate(limit.get("rate")), limit["links"]
    full = f"the full {link_names(links)}"
    bounds = bound_names(limit.get("bounds", ()), name)
    match limit["kind"]:
        case "bound":
            yield f"{subject} is limited by {bounds}: more load on {listed(links)} would lengthen the queues."
        case "link":
            yield f"{subject} is limited by {full}."
            if children := limit["for_children"]:
                yield f"It gets more than it would for itself, since it also feeds {listed(children)}."
        case "min_rate":
            yield f"{subject} is held up by a minimum of {bound}, its own or that of a flow it feeds."
            yield f"At the price of {bounds or full} it would take no more than that."
        case "max_rate" if limit["rate"] == UNLIMITED * MEGABIT:
            yield f"{subject} has no declared limit, so it may send at the built-in ceiling of {bound}."
        case "max_rate":
            yield f"{subject} is at its max_rate of {bound}. More capacity would not help; raise that."
        case "demand":
            yield f"{subject} is limited by demand: the publisher, {flow['from']}, asks for only {bound}."
            yield "The network has room for all that it sends, so more capacity would not help."
        case "silent":
            hosts = limit["hosts"]
            yield f"{subject} needs {listed(hosts)}, which {'do' if hosts[1:] else 'does'} not answer."
            yield "Check that overlayd runs there, and that its port can be reached."
        case "parent":
            yield f"{subject} is limited by its parent, {limit['flow']}, of which there is no report."
        case "unknown":
            yield f"{subject} pays for a full link, but there is no report of {listed(limit['unreported'])}."
        case _:
            yield f"{subject} has not settled: it wants {short_rate(flow['wanted'])}, and prices still move."
            yield "Ask again in a moment."


def _sharing(name: str, link: Mapping[str, Any], chain: list[str], is_cause: bool) -> Iterator[str]:
    rates = link["flows"]
    opening = f"{describe_link(name)} has {short_rate(link['capacity'])}"
    opening += " as measured" if link.get("measured") else ""
    if link["full"] or "effective_capacity" not in link:
        opening += "" if is_cause else " and is full too"
    else:
        opening += f" and carries {short_rate(link['load'])}"
    taken = ""
    for one, many in (("Topic", "Topics"), ("Mesh", "Meshes")):
        if loads := {user: load for user, load in link.get(many.lower(), {}).items() if load}:
            takers = f"{many} {listed(list(loads))} take" if len(loads) > 1 else f"{one} {min(loads)} takes"
            taken += f". {takers} {short_rate(sum(loads.values()))}"
    opening += f"{taken}, and the rest is" if taken else ","
    if len(rates) == 1:
        yield f"{opening} all for {next(iter(rates))}."
        return
    yield f"{opening} shared by {len(rates):,} flows:"
    marks = dict.fromkeys(chain[1:], "  (feeds this flow)") | {chain[0]: "  (this flow)"}
    shown = [flow for rank, flow in enumerate(rates) if rank < MAX_SHARERS or flow in (chain[0], chain[-1])]
    width = max(map(cell_len, shown), default=0)
    for flow in shown:
        padding = " " * (width - cell_len(flow))
        yield f"  {flow}{padding} {short_rate(rates[flow]):>14}{marks.get(flow, '')}"
    if rest := [rate or 0 for flow, rate in rates.items() if flow not in shown]:
        yield f"  and {len(rest):,} more, with {short_rate(sum(rest))} in all"


def link_taken(name: str, link: Mapping[str, Any], user: str, load: float) -> str:
    """What a topic or a mesh takes of a link, and who else uses it."""
    loaded = [topic for topic, taken in link["topics"].items() if taken]
    others = sorted({*link["flows"], *loaded, *link.get("meshes", ())} - {user})
    shared = f" It is shared with {listed(others)}." if others else ""
    capacity = short_rate(link["capacity"]) + (" as measured" if link["measured"] else "")
    return f"{describe_link(name)} has {capacity}, and {user} takes {short_rate(load)}.{shared}"


def describe_link(link: str) -> str:
    kind, _, host = link.partition(":")
    if kind == "path" and host.count(">") == 1:
        return f"The path from {host.replace('>', ' to ')}"
    if kind == "hop" and host:
        return f"The link near router {host.replace('@', ' behind ')}"
    return f"The {kind} of {host}" if host and kind in ("uplink", "downlink") else f"Link {link}"


def _worth(name: str, flow: FlowEntry, link: Mapping[str, Any]) -> Iterator[str]:
    if link["full"] or "effective_capacity" not in link:
        yield f"Its price is {link['price']:.3g}: the utility that the overlay gains for each Mbit/s added."
    else:
        yield f"Its price is {link['price']:.3g}: what the queueing from one more Mbit/s would cost."
    yield from _gain(
        f"With {GROWTH:.0%} more ({short_rate(link['capacity'] * GROWTH)})", name, flow, link["gain"]
    )


def _gain(more: str, name: str, flow: FlowEntry, gain: float | None) -> Iterator[str]:
    if gain is None:
        return
    if abs(gain) <= LEAST_GAIN * flow["rate"]:
        yield f"{more}, {name} would gain nothing: another limit holds it, or other flows come first."
    else:
        change = f"{'gain' if gain > 0 else 'lose'} about {short_rate(float(f'{abs(gain):.2g}'))}"
        yield f"{more}, {name} would {change}."
