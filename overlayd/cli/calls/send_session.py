"""Serves an archive to the daemon that sends it, and calls again if that daemon restarts."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from aiohttp import ClientWebSocketResponse, WSMsgType

from overlayd.cli.calls.archive_reader import ArchiveReader, Changed
from overlayd.cli.calls.send_outcome import Outcome
from overlayd.client.session import RETRY_GAP
from overlayd.config.errors import InputError
from overlayd.runtime.api_client import TIMEOUT, ApiClient

END_TIMEOUT = 3.0


@dataclass(eq=False)
class SendSession:
    client: ApiClient
    archive: ArchiveReader
    query: Mapping[str, str]
    outcome: Outcome
    show: Callable[[], None]
    _heard_at: float | None = field(default=None, init=False)

    async def run(self, patience: float, limit: float | None) -> None:
        try:
            async with asyncio.timeout(limit):
                while not self.outcome.has_ended:
                    await self._attempt(patience)
        except TimeoutError:
            if not self.outcome.has_ended and limit is not None:
                self.outcome.time_out(limit)

    async def _attempt(self, patience: float) -> None:
        gone = f"the daemon at {self.client.address} broke off"
        try:
            async with self.client.websocket("/v1/send", self.query) as socket:
                self._heard_at = time.monotonic()
                await self._serve(socket)
        except OSError:
            if self._heard_at is None:
                raise await asyncio.to_thread(self._refusal) from None
        if self.outcome.has_ended or self._heard_at is None:
            return
        if time.monotonic() > self._heard_at + patience:
            self.outcome.fail(f"{gone}; send again to resume")
        else:
            self.outcome.reason = gone
            self.show()
            await asyncio.sleep(RETRY_GAP)

    def _refusal(self) -> InputError:
        """The handshake's error has no body, so this asks again in plain HTTP."""
        try:
            self.client.call("GET", "/v1/send", query=self.query)
        except InputError as error:
            return error
        return self.client.wrong_server()

    async def _serve(self, socket: ClientWebSocketResponse) -> None:
        outcome, is_over = self.outcome, False
        while not outcome.has_ended:
            message = await socket.receive(TIMEOUT)
            if message.type != WSMsgType.TEXT:
                return
            self._heard_at = time.monotonic()
            try:
                word = json.loads(message.data)
                if "read" in word:
                    await socket.send_bytes(self.archive.read(*word["read"]))
                elif "state" in word:
                    outcome.note(word["state"], self._heard_at)
                    is_over = outcome.error is None
                    self.show()
            except Changed as error:
                # What the receivers hold can never be completed.
                outcome.fail(str(error))
                is_over = True
            except (ValueError, TypeError, LookupError):
                raise self.client.wrong_server() from None
        await socket.send_str("over" if is_over else "pause")
        # The daemon closes once the receivers have heard.
        with suppress(TimeoutError):
            async with asyncio.timeout(END_TIMEOUT):
                async for _ in socket:
                    pass
