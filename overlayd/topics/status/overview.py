"""The topics and CPUs of `/v1/overview`. Topics' rates are in messages per second, and loads in bit/s."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from overlayd.config.quantities import MEGABIT
from overlayd.wire.digest import Digest, SourceDigest

# Stands in for a source that has not reported.
_UNKNOWN = dict.fromkeys(("rate", "wanted", "min_rate", "max_rate", "demand"))


def topic_overviews(
    digests: Mapping[str, Digest], merged: Mapping[str, list[str]]
) -> dict[str, dict[str, Any]]:
    """`merged` gives the links that each priced link stands for."""
    topics = {
        name: {"source": host, **_source_state(source, merged), "hosts": {}}
        for host, digest in digests.items()
        for name, source in digest.sources.items()
    }
    for host, digest in digests.items():
        for name, audience in digest.audiences.items():
            unreported = {"source": audience.source, "links": {}, "silent": [audience.source], "hosts": {}}
            topics.setdefault(name, _UNKNOWN | unreported)["hosts"][host] = {
                "cost": audience.cost,
                "load": audience.load,
                "open": audience.is_open,
                "classes": {label: asdict(group) for label, group in audience.classes.items()},
            }
    return topics


def cpu_states(digests: Mapping[str, Digest]) -> dict[str, dict[str, float]]:
    return {host: asdict(digest.cpu) for host, digest in digests.items() if digest.cpu is not None}


def leg_names(digests: Mapping[str, Digest]) -> set[str]:
    """Delegates know these as flows, but they are topics' uses of links."""
    return {leg for digest in digests.values() for source in digest.sources.values() for leg in source.legs}


def _source_state(source: SourceDigest, merged: Mapping[str, list[str]]) -> dict[str, Any]:
    loads: dict[str, float] = defaultdict(float)
    for leg in source.legs.values():
        for name in (name for link in leg.links for name in merged.get(link, [link])):
            loads[name] += leg.load * MEGABIT
    return {key: getattr(source, key) for key in _UNKNOWN} | {"links": dict(loads), "silent": source.silent}
