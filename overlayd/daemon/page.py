"""Serves the web page. It is static, and reads all that it shows from `/v1/overview`."""

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # Trusted Types make the browser refuse any text that a script tries to use as markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def page_routes() -> list[web.RouteDef]:
    """A route for each file, so that no part of a request is ever used as a path."""
    return [
        _route("/" if file.name == "index.html" else f"/page/{file.name}", file.read_bytes(), kind)
        for file in files("overlayd.daemon").joinpath("page_files").iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    ]


def _route(path: str, content: bytes, kind: str) -> web.RouteDef:
    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=kind, charset="utf-8", headers=_HEADERS)

    return web.get(path, serve)
