"""The routes for programs that carry their own data: register a flow, read its rate, follow its changes."""

import json
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from aiohttp import web

from overlayd.config.errors import quote
from overlayd.config.host.programs import MAX_PROGRAM_FLOWS, Registration
from overlayd.config.quantities import MEGABIT
from overlayd.programs.part import Programs
from overlayd.programs.planner import program_flow_name
from overlayd.runtime.api_error import conflict, not_found
from overlayd.runtime.requests import NAME, json_in, name_in, validated
from overlayd.runtime.service import LoadedConfig, Service

MAX_FOLLOWERS = 256
FIRST_RATE_TIMEOUT = 2.0
EVENT_GAP = 0.02
# Lets a client tell a quiet rate from a dead daemon.
KEEPALIVE_INTERVAL = 1.0
REPORTED_CHANGE = 0.001


class ProgramService(Service):
    def start(self, loaded: LoadedConfig) -> None:
        self._host, self._programs = self.driver.host, self.driver.host.part(Programs)
        self._followers = 0
        # The registrations that last as long as a connection, each with a token for that connection.
        self._leased: dict[str, object] = {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/flows", self.flows),
            web.get(f"/v1/flows/{NAME}", self.flow),
            web.put(f"/v1/flows/{NAME}", self.register),
            web.delete(f"/v1/flows/{NAME}", self.unregister),
            web.get(f"/v1/flows/{NAME}/events", self.follow, allow_head=False),
            web.post(f"/v1/flows/{NAME}/events", self.lease),
        ]

    async def flows(self, _: web.Request) -> web.Response:
        return web.json_response({"flows": {name: self._state(name) for name in self._names()}})

    async def flow(self, request: web.Request) -> web.Response:
        return web.json_response(self._state(self._known(name_in(request))))

    async def register(self, request: web.Request) -> web.Response:
        name = name_in(request)
        self._register(name, validated(Registration, await json_in(request)))
        wait = self.driver.host.exchange.stretch(FIRST_RATE_TIMEOUT, 10)
        await self.driver.until(lambda: self._is_decided(name), wait)
        return web.json_response(self._state(name))

    async def unregister(self, request: web.Request) -> web.Response:
        name = self._known(name_in(request))
        if name not in self._programs.registrations:
            raise conflict(f"flow {quote(name)} was not registered through this API")
        self._unregister(name)
        return web.Response(status=HTTPStatus.NO_CONTENT)

    async def follow(self, request: web.Request) -> web.StreamResponse:
        self._check_room()
        return await self._send_events(request, self._known(name_in(request)))

    async def lease(self, request: web.Request) -> web.StreamResponse:
        name, registration = name_in(request), validated(Registration, await json_in(request))
        self._check_room()
        if name in self._names():
            raise conflict(f"this host has a flow {quote(name)} already")
        self._register(name, registration)
        token = self._leased[name] = object()
        try:
            return await self._send_events(request, name)
        finally:
            if self._leased.get(name) is token:
                self._unregister(name)

    def _register(self, name: str, registration: Registration) -> None:
        registrations = self._programs.registrations
        if name not in registrations and len(registrations) >= MAX_PROGRAM_FLOWS:
            raise conflict(f"this host has its limit of {MAX_PROGRAM_FLOWS} registered flows")
        if name not in registrations and name in self._host.controller.flows:
            raise conflict(f"this host has a flow {quote(name)} already")
        self.driver.wake()
        self._programs.register(name, registration)

    def _unregister(self, name: str) -> None:
        self._leased.pop(name, None)
        self.driver.wake()
        self._programs.unregister(name)

    def _check_room(self) -> None:
        if self._followers >= MAX_FOLLOWERS:
            raise conflict(f"this host has its limit of {MAX_FOLLOWERS} event streams")

    def _names(self) -> list[str]:
        """Registered flows by the names that their programs gave, and the host's other flows."""
        registrations = self._programs.registrations
        registered = {program_flow_name(self._host.name, name) for name in registrations}
        return [*registrations, *(name for name in self._host.controller.flows if name not in registered)]

    def _known(self, name: str) -> str:
        if self._state(name)["status"] == "ended":
            raise not_found("this host has no flow", name, self._names())
        return name

    def _is_decided(self, name: str) -> bool:
        share = self._host.member.share
        return bool(self._state(name)["rate"]) or (share is not None and name in share.idle_flows)

    def _state(self, name: str) -> dict[str, Any]:
        host, share = self._host, self._host.member.share
        is_registered = name in self._programs.registrations
        full_name = program_flow_name(host.name, name) if is_registered else name
        if flow := host.controller.flows.get(full_name):
            return {"flow": full_name, "status": "active", "rate": flow.rate * MEGABIT, "reason": None}
        reason = (share and share.idle_flows.get(name)) or host.member.obstacle() or "asking the coordinator"
        if not is_registered:
            return {"flow": full_name, "rate": 0.0, "status": "ended", "reason": None}
        return {"flow": full_name, "rate": 0.0, "status": "waiting", "reason": reason}

    async def _send_events(self, request: web.Request, name: str) -> web.StreamResponse:
        headers = {"Content-Type": "text/event-stream", "Cache-Control": "no-store"}
        response = web.StreamResponse(headers=headers)
        self._followers += 1
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await self._write_changes(response, name)
        finally:
            self._followers -= 1
        return response

    async def _write_changes(self, response: web.StreamResponse, name: str) -> None:
        """Each event is the state at the time of writing, so a slow reader gets no backlog."""
        said: dict[str, Any] = {"rate": 0.0, "status": None}

        def has_changed() -> bool:
            state = self._state(name)
            has_moved = abs(state["rate"] - said["rate"]) > REPORTED_CHANGE * state["rate"]
            return bool(has_moved or state | {"rate": 0} != said | {"rate": 0})

        while said["status"] != "ended":
            await self.driver.until(has_changed, KEEPALIVE_INTERVAL, EVENT_GAP)
            before, said = said, self._state(name)
            event = ":" if said == before else f"event: rate\ndata: {json.dumps(said)}"
            await response.write(f"{event}\n\n".encode())
