"""Everything that a program may be written against, one line each. Run it to record a release's."""

import asyncio
import inspect
import re
from pathlib import Path
from unittest.mock import patch

import typer
from aiohttp import web

from overlayd import client
from overlayd.cli.app import app
from overlayd.config.host.schema import HostConfig
from overlayd.config.scenario.schema import Scenario
from overlayd.wire.messages import MESSAGE_TYPES
from tests.limits.local import local_daemon

RECORD = Path(__file__).with_name("released.txt")
# Programs get the other classes from the client.
CONSTRUCTED = ("Client", "RateLimiter")


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            if parameter.param_type_name == "option":
                yield from (f"command {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def _python():
    for name in client.__all__:
        for member, value in vars(getattr(client, name)).items():
            if (member == "__init__" and name in CONSTRUCTED) or not member.startswith("_"):
                yield f"python {name}.{member}"
                parameters = inspect.signature(value).parameters.values() if callable(value) else ()
                for place, parameter in enumerate(list(parameters)[1:]):
                    position = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
                    yield f"python {name}.{member} {position} {parameter.name}"


def _messages():
    for message, kind in MESSAGE_TYPES.items():
        yield f"message {kind.code}"
        yield from (f"message {kind.code} {place} {field}" for place, field in enumerate(message._fields))


def _keys(title, model):
    """By their paths, so that the classes behind them may be renamed."""
    schema = model.model_json_schema()

    def paths(node, path):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        for key, child in node.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from paths(child, f"{path}.{key}")
        members = [node.get("items"), node.get("additionalProperties"), *node.get("anyOf", ())]
        for child in (*members, *node.get("patternProperties", {}).values()):
            if isinstance(child, dict):
                yield from paths(child, path)

    return (f"key {path}" for path in paths(schema, title))


async def _http():
    add_routes = web.Application.add_routes
    with patch.object(web.Application, "add_routes", autospec=True, side_effect=add_routes) as added:
        async with local_daemon(cpu=1000) as host:
            _, scrape, _ = await host.ask("GET /metrics")
    routes = added.call_args.args[0].router.routes()
    # The page's own files are nobody else's concern.
    routes = [r for r in routes if r.method != "HEAD" and not r.resource.canonical.startswith("/page/")]
    metrics = re.findall(r"^# TYPE (overlayd_.*)", scrape, re.MULTILINE)
    return [*(f"route {r.method} {r.resource.canonical}" for r in routes), *(f"metric {m}" for m in metrics)]


async def surface():
    keys = (*_keys("config", HostConfig), *_keys("scenario", Scenario))
    return {*_commands(), *_python(), *_messages(), *keys, *await _http()}


if __name__ == "__main__":
    lines = {*RECORD.read_text().splitlines(), *asyncio.run(surface())}
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)))
