"""A file that is over a limit is refused with that limit, and not with a list of what follows from it."""

import json

import pytest

from overlayd.config.errors import InputError
from overlayd.config.host import mesh_streams, streams
from overlayd.config.host import schema as config
from overlayd.config.host import topics as topic_config
from overlayd.config.loader import load_any
from overlayd.config.scenario import meshes, routes, topics
from overlayd.config.scenario import schema as scenario


def names(limit):
    return [f"n{number}" for number in range(limit + 1)]


def entries(limit, entry=None):
    return dict.fromkeys(names(limit), entry or {})


def host(**keys):
    return {"name": "a", **keys}


_TOPIC = {"source": "a", "max_rate": 1, "classes": {"all": {"host": "b", "consumers": 1}}}
_EDGE = {"from": "a", "to": "b", "capacity": 1}
_LARGE = ("links", "flows")
CASES = {
    "hosts": (scenario.MAX_HOSTS, lambda n: {"hosts": entries(n)}),
    "links": (scenario.MAX_LINKS, lambda n: {"links": entries(n, {"capacity": 1})}),
    "flows": (scenario.MAX_FLOWS, lambda n: {"flows": entries(n, {"from": "a", "to": "b"})}),
    "events": (scenario.MAX_EVENTS, lambda n: {"events": [{"at": 1, "stop": "f"}] * (n + 1)}),
    "edges": (meshes.MAX_EDGES, lambda n: {"meshes": {"m": {"source": "a", "edges": [_EDGE] * (n + 1)}}}),
    "scenario classes": (
        topics.MAX_CLASSES,
        lambda n: {"links": {}, "topics": {"t": _TOPIC | {"classes": entries(n, _TOPIC["classes"]["all"])}}},
    ),
    "paths": (scenario.MAX_PATHS, lambda n: {"paths": [{"route": []}] * (n + 1)}),
    "route": (
        routes.MAX_ROUTE_LINKS,
        lambda n: {"flows": {"f": {"from": "a", "to": "b", "route": names(n)}}},
    ),
    "topics": (topics.MAX_TOPICS, lambda n: {"links": {}, "topics": entries(n, _TOPIC)}),
    "meshes": (meshes.MAX_MESHES, lambda n: {"meshes": entries(n, {"source": "a", "edges": [_EDGE]})}),
    "join": (config.MAX_JOIN_ADDRESSES, lambda n: host(key_file="k", join=names(n))),
    "publish": (streams.MAX_STREAMS, lambda n: host(publish=entries(n))),
    "layers": (
        streams.MAX_LAYERS,
        lambda n: host(publish={"s": {"inputs": [f"udp://127.0.0.1:{5000 + at}" for at in range(n + 1)]}}),
    ),
    "mesh streams": (
        mesh_streams.MAX_MESH_STREAMS,
        lambda n: host(mesh_streams=entries(n, {"to": "udp://127.0.0.1:5000"})),
    ),
    "offers": (topic_config.MAX_SOURCED_TOPICS, lambda n: host(topics=entries(n))),
    "classes": (topic_config.MAX_TOPIC_CLASSES, lambda n: host(topics={"t": {"classes": entries(n)}})),
    "hide": (
        topic_config.MAX_HIDDEN_FIELDS,
        lambda n: host(topics={"t": {"classes": {"c": {"hide": names(n)}}}}),
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.long] if case in _LARGE else []) for case in CASES]
)
def test_one_too_many(tmp_path, case):
    limit, content = CASES[case]
    (tmp_path / "in.json").write_text(json.dumps(content(limit)))
    with pytest.raises(InputError, match=rf"\A[^\n]*limit[^\n]* {limit:,}\b[^\n]*\Z"):
        load_any(tmp_path / "in.json")
