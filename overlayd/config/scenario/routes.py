"""The links that a flow or a mesh's edge crosses."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from overlayd.config.errors import Problem, quote
from overlayd.config.names import Name

MAX_ROUTE_LINKS = 255

Route = Annotated[tuple[Name, ...], Field(max_length=MAX_ROUTE_LINKS)]


def hop_problems(noun: str, sender: str, receiver: str, route: Route) -> Iterator[Problem]:
    if sender == receiver:
        yield Problem(("to",), f"the {noun} starts and ends at the same host, {quote(sender)}")
    for position, link in enumerate(route):
        if route.index(link) < position:
            yield Problem(("route", position), f"link {quote(link)} is on the route twice")
