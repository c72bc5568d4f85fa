"""Fetches a daemon's overview, and finds the way around it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

from overlayd.config.errors import InputError, listed, quote, suggestion
from overlayd.config.names import parse_name
from overlayd.host.status.overview import BoundName
from overlayd.meshes.overview import MeshOverview
from overlayd.runtime.api_client import ApiClient
from overlayd.streams.overview import StreamOverview
from overlayd.topics.overview import TopicOverview

PARTIAL = "The coordinator does not answer, so this is only the part of {host}."


class Overview(StreamOverview, TopicOverview, MeshOverview):
    """`/v1/overview` with the sections of all kinds."""


class Branch(NamedTuple):
    flow: str
    depth: int
    is_last: bool


def fetch(client: ApiClient) -> Overview:
    keys = ("host", "coordinator", "complete", "hosts", "streams", "flows", "links")
    return cast(Overview, client.get("/v1/overview", *keys))


def link_names(links: list[str]) -> str:
    return f"link{'s' * (len(links) > 1)} {listed(links)}"


def bound_names(bounds: Iterable[BoundName], viewer: str | None = None) -> str:
    """`viewer` is the flow that is being spoken of."""
    return listed(
        [
            f"its own max_{b['measure']}" if b["flow"] == viewer else f"the max_{b['measure']} of {b['flow']}"
            for b in bounds
        ]
    )


def natural_order(name: str) -> list[str]:
    """Puts h2 before h10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def branches(overview: Overview) -> Iterator[Branch]:
    """Every flow, each followed by its subtree."""
    flows = overview["flows"]
    names = sorted(flows, key=natural_order)
    children = defaultdict(list)
    for name in names:
        children[flows[name]["parent"]].append(name)
    seen = set()
    # Reports from before and after a move can form a cycle, which no root reaches.
    for root in (*(name for name in names if flows[name]["parent"] not in flows), *names):
        stack = [Branch(root, 0, True)]
        while stack:
            branch = stack.pop()
            if branch.flow not in seen:
                seen.add(branch.flow)
                yield branch
                below = children[branch.flow]
                stack += (Branch(child, branch.depth + 1, child == below[-1]) for child in reversed(below))


def find_flow(overview: Overview, given: str) -> str:
    """The flow of this name, or else the only one of this stream or to this host."""
    flows, word = overview["flows"], normal_name(given)
    if word in flows:
        return word
    found = sorted(name for name in flows if word in (flows[name]["stream"], flows[name]["to"]))
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{quote(word)} has {len(found):,} flows; name one of {listed([*map(quote, found)])}"
        )
    if not overview["complete"]:
        partial = PARTIAL.format(host=quote(overview["host"]))
        raise InputError(f"no flow {quote(word)} is known here{suggestion(word, flows)}\n{partial}")
    if word in overview["streams"]:
        role = "subscriber" if overview["streams"][word]["publisher"] else "publisher"
        raise InputError(f"the stream {quote(word)} has no flow, since no {role} is connected")
    if word in overview["hosts"]:
        status = overview["hosts"][word]["status"]
        raise InputError(f"no flow goes to the host {quote(word)}, which is {status}")
    aliases = (alias for flow in flows.values() for alias in (flow["stream"], flow["to"]) if alias)
    known = [*flows, *aliases, *overview.get("topics", ()), *overview.get("meshes", ())]
    hint = suggestion(word, known) or "; `overlayd status` lists them"
    raise InputError(f"there is no flow {quote(word)}{hint}")


def normal_name(word: str) -> str:
    try:
        return parse_name(word)
    except ValueError:
        # A stream's flow is named after three things, so it may be longer than a name.
        return word
