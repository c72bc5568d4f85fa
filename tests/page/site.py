"""Serves the page with an overview that a test chooses, below a prefix as a proxy would."""

import asyncio
import threading

from aiohttp import web

from overlayd.daemon.page import page_routes


class Site:
    def __init__(self):
        # None stands for a daemon that the proxy cannot reach.
        self.overview = None
        inner, outer = web.Application(), web.Application()
        inner.add_routes([*page_routes(), web.get("/v1/overview", self._answer)])
        outer.add_subapp("/behind/proxy", inner)
        self._loop, self._runner = asyncio.new_event_loop(), web.AppRunner(outer, shutdown_timeout=0.1)
        self._loop.run_until_complete(self._runner.setup())
        self._loop.run_until_complete(web.TCPSite(self._runner, "127.0.0.1", 0).start())
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}/behind/proxy/"
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    async def _answer(self, _):
        return web.json_response(self.overview) if self.overview else web.Response(status=502)

    def close(self):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
