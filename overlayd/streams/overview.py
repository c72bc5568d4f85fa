"""The streams of `/v1/overview`."""

from typing import NotRequired, TypedDict

from overlayd.host.kind import ExpandLinks
from overlayd.host.status.overview import OverlayView
from overlayd.wire.digest import Overview


class UnusableEntry(TypedDict):
    bytes: int
    cause: str
    age: float


class StreamEntry(TypedDict):
    publisher: str | None
    subscribers: list[str]
    unusable: NotRequired[UnusableEntry]


class StreamOverview(OverlayView):
    streams: dict[str, StreamEntry]


def add_streams(overview: Overview, expand: ExpandLinks, view: StreamOverview) -> None:
    streams = view["streams"] = {
        name: StreamEntry(publisher=stream.publisher, subscribers=stream.subscribers)
        for name, stream in overview.streams.items()
    }
    for host, digest in overview.digests.items():
        for name, left_out in digest.unusable.items():
            stream = streams.setdefault(name, {"publisher": host, "subscribers": []})
            stream["unusable"] = {"bytes": left_out.size, "cause": left_out.cause, "age": left_out.age}
