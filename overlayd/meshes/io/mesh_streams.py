"""The streams that this host feeds into fixed-rate meshes or takes out of them, and their routes."""

import asyncio
import socket
from collections import Counter
from collections.abc import Mapping
from functools import partial
from http import HTTPStatus
from typing import Any

from aiohttp import web

from overlayd.config.errors import format_path
from overlayd.config.host.mesh_streams import DEFAULT_MESH_LATENCY, MAX_MESH_STREAMS, MeshStream
from overlayd.config.quantities import MEGABIT
from overlayd.config.udp_address import UdpAddress
from overlayd.meshes.part import Meshes
from overlayd.meshes.transfer_status import mesh_stream_state
from overlayd.runtime.api_error import conflict, not_found
from overlayd.runtime.driver import Driver
from overlayd.runtime.endpoints.inputs import UdpInput
from overlayd.runtime.endpoints.outputs import UdpSender, check_outputs
from overlayd.runtime.requests import NAME, json_in, name_in, validated
from overlayd.runtime.resolver import Resolver
from overlayd.runtime.service import Transaction, transaction


class MeshStreams:
    def __init__(self, driver: Driver) -> None:
        self.streams: dict[str, MeshStream] = {}
        self._driver = driver
        self._host = driver.host
        self._resolver = Resolver(socket.AF_UNSPEC)
        self._ports: dict[UdpAddress, UdpInput] = {}
        self._udp = UdpSender(self._resolver)
        self._output_drops: Counter[str] = Counter()
        self._changing = asyncio.Lock()
        meshes = driver.host.part(Meshes)
        self._transfers, self._allocation = meshes.transfers, meshes.allocation
        driver.on_flushed.append(self._deliver)

    def routes(self) -> list[web.RouteDef]:
        one = f"/v1/mesh-streams/{NAME}"
        listing = web.get("/v1/mesh-streams", self._list)
        return [listing, web.get(one, self._get), web.put(one, self._put), web.delete(one, self._delete)]

    async def prepare(self, changes: Mapping[str, MeshStream | None], change: Transaction) -> None:
        """None ends a stream."""
        await change.locks.enter_async_context(self._changing)
        streams = {name: stream for name, stream in {**self.streams, **changes}.items() if stream}
        if len(streams) > MAX_MESH_STREAMS:
            raise conflict(f"mesh_streams: a host can have {MAX_MESH_STREAMS} at most")
        ports: dict[UdpAddress, UdpInput] = {}
        inputs = {name: stream.input for name, stream in streams.items() if stream.input}
        for name, address in inputs.items():
            key = format_path(("mesh_streams", name, "input"))
            if address.binding in ports:
                raise conflict(f"{key}: {address} is the input of another stream too")
            if (port := self._ports.get(address.binding)) is None:
                port = await UdpInput.open(self._driver, self._resolver, key, address)
                change.undo.callback(port.close)
            ports[address.binding] = port

        def commit() -> None:
            self._replace_ports(ports)
            # Removals first, to make room.
            for name in sorted(changes, key=streams.__contains__):
                self._declare(name, changes[name])
            for name, address in inputs.items():
                ports[address.binding].feed(address, partial(self._transfers.feed, name))

        change.commits.append(commit)

    async def change(self, changes: Mapping[str, MeshStream | None]) -> None:
        async with transaction() as change:
            await self.prepare(changes, change)

    def close(self) -> None:
        self._replace_ports({})
        self._udp.close()

    def states(self) -> dict[str, dict[str, Any]]:
        return {
            name: mesh_stream_state(self._host, name, stream.to is None)
            | {"settings": stream.model_dump(mode="json", exclude_none=True)}
            | ({} if stream.to is None else {"output_drops": self._output_drops[name]})
            for name, stream in self.streams.items()
        }

    async def _list(self, _: web.Request) -> web.Response:
        return web.json_response({"host": self._host.name, "mesh_streams": self.states()})

    async def _get(self, request: web.Request) -> web.Response:
        return web.json_response(self.states()[self._known_name(request)])

    async def _put(self, request: web.Request) -> web.Response:
        name, stream = name_in(request), validated(MeshStream, await json_in(request))
        check_outputs([stream.to] if stream.to else [])
        await self.change({name: stream})
        return await self._get(request)

    async def _delete(self, request: web.Request) -> web.Response:
        await self.change({self._known_name(request): None})
        return web.Response(status=HTTPStatus.NO_CONTENT)

    def _known_name(self, request: web.Request) -> str:
        if (name := name_in(request)) not in self.streams:
            raise not_found("this host has no mesh stream", name, self.streams)
        return name

    def _replace_ports(self, ports: dict[UdpAddress, UdpInput]) -> None:
        for address in self._ports.keys() - ports.keys():
            self._ports[address].close()
        self._ports = ports

    def _declare(self, name: str, stream: MeshStream | None) -> None:
        former = self.streams.pop(name, None)
        self._driver.wake()
        if former is not None and (stream is None or (stream.to is None) != (former.to is None)):
            self._transfers.drop(name)
            self._output_drops.pop(name, None)
        if stream is not None and stream.rate is not None:
            self._allocation.offer(name, rate=stream.rate / MEGABIT)
        elif former is not None and former.rate is not None:
            self._allocation.withdraw(name)
        if stream is None:
            return
        self.streams[name] = stream
        if stream.to is None:
            self._transfers.cast(name, stream.latency or DEFAULT_MESH_LATENCY)
        else:
            self._udp.prepare([stream.to])
            self._transfers.listen(name)

    def _deliver(self) -> None:
        deliveries, self._transfers.deliveries = self._transfers.deliveries, []
        for name, datagrams in deliveries:
            if (stream := self.streams.get(name)) and stream.to is not None:
                output = [(0, datagram) for datagram in datagrams]
                self._udp.send(output, [stream.to], partial(self._note_drops, name))

    def _note_drops(self, name: str, layers: list[int]) -> None:
        self._output_drops[name] += len(layers)
