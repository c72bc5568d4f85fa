"""The host's publications, each with the inputs that feed it."""

from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import ExitStack, asynccontextmanager, contextmanager
from functools import partial

from overlayd.config.errors import format_path, quote
from overlayd.config.host.streams import DEFAULT_LATENCY, MAX_STREAMS, Publication, loop_in
from overlayd.config.udp_address import UdpAddress
from overlayd.runtime.api_error import RequestError, conflict, not_found, stopping, unavailable
from overlayd.runtime.driver import Driver
from overlayd.runtime.endpoints.inputs import UdpInput
from overlayd.runtime.resolver import Resolver
from overlayd.runtime.service import Transaction
from overlayd.streams.part import Streams

ANSWER_TIMEOUT = 2.0
# An upload cannot begin without an answer, so it outwaits a coordinator that has just started.
UPLOAD_ANSWER_TIMEOUT = 6.0

# By their bindings.
Inputs = dict[UdpAddress, UdpInput]


class Publisher:
    def __init__(self, driver: Driver, resolver: Resolver) -> None:
        self._inputs: dict[str, Inputs] = {}
        self._driver = driver
        self._member = driver.host.member
        self._streams = driver.host.part(Streams)
        self._resolver = resolver
        # For each upload, how to interrupt it.
        self._uploads: dict[str, Callable[[RequestError], None]] = {}
        self._changing: set[str] = set()
        self._is_stopping = False

    def configure(self, name: str, publication: Publication) -> None:
        """Publishes at the start, when the coordinator may be far from answering."""
        key, inputs = format_path(("publish", name, "inputs")), self._inputs.setdefault(name, {})
        for address in publication.inputs:
            inputs[address.binding] = UdpInput(self._driver, key, address)
        self._feed(name, publication, inputs)
        self._declare(name, publication)

    async def publish(self, name: str, publication: Publication) -> bool:
        """False if the coordinator has yet to answer. After a `RequestError`, all is as it was before."""
        if (subscription := self._streams.subscriptions.get(name)) and loop_in(publication, subscription):
            raise conflict("inputs: the stream's own output goes here, which makes a loop")
        with self._change(name), ExitStack() as undo:
            ports = dict(self._inputs.get(name, {}))
            await self._open("inputs", publication, ports, undo)
            undo.callback(self._declare, name, self._streams.publications.get(name))
            is_granted = await self._ask(name, publication, self._stretch(ANSWER_TIMEOUT, 5))
            undo.pop_all()
            self._feed(name, publication, ports)
            for port in ports.values():
                port.close()
            return is_granted

    async def prepare(self, changes: Mapping[str, Publication | None], change: Transaction) -> None:
        """None unpublishes. An input keeps its socket even if it moves to another stream."""
        for name in changes:
            change.locks.enter_context(self._claim(name))
        ports = {at: port for name in changes for at, port in self._inputs.get(name, {}).items()}
        for name, publication in changes.items():
            if publication is not None:
                await self._open(format_path(("publish", name, "inputs")), publication, ports, change.undo)

        def commit() -> None:
            for name in changes:
                for port in self._inputs.pop(name, {}).values():
                    port.read()
            for name, publication in changes.items():
                if publication is not None:
                    self._feed(name, publication, ports)
                self._declare(name, publication)
            for port in ports.values():
                port.close()

        change.commits.append(commit)

    def unpublish(self, name: str) -> None:
        if name in self._changing:
            raise conflict(f"another request is changing {quote(name)}")
        if name not in self._streams.publications:
            raise not_found("this host does not publish", name, self._streams.publications)
        if name in self._uploads:
            self._uploads[name](conflict(f"{quote(name)} has been unpublished"))
        self._close_inputs(name)
        self._declare(name, None)

    @asynccontextmanager
    async def uploading(
        self, name: str, publication: Publication | None, interrupt: Callable[[RequestError], None]
    ) -> AsyncIterator[None]:
        """Publishes for the length of the block. A publication with no inputs may be used as it is."""
        existing = self._streams.publications.get(name)
        with ExitStack() as undo:
            with self._change(name):
                if existing is not None and (existing.inputs or publication not in (None, existing)):
                    raise conflict(f"this host publishes {quote(name)} already; unpublish it first")
                if existing is None:
                    undo.callback(self._declare, name, None)
                if not await self._ask(
                    name, existing or publication or Publication(), self._stretch(UPLOAD_ANSWER_TIMEOUT, 16)
                ):
                    cause = self._member.obstacle() or "no answer from the coordinator yet"
                    raise unavailable(f"cannot publish {quote(name)}: {cause}")
            self._uploads[name] = interrupt
            undo.callback(self._uploads.pop, name)
            yield

    def close(self) -> None:
        """Ends all input. The streams stay published, for the host to hand over as it leaves."""
        self._is_stopping = True
        for interrupt in self._uploads.values():
            interrupt(stopping())
        for name in list(self._inputs):
            self._close_inputs(name)

    @contextmanager
    def _change(self, name: str) -> Iterator[None]:
        with self._claim(name):
            if len({*self._streams.publications, *self._changing}) > MAX_STREAMS:
                raise conflict(f"this host publishes {MAX_STREAMS} streams already, which is the limit")
            yield

    @contextmanager
    def _claim(self, name: str) -> Iterator[None]:
        if name in self._changing:
            raise conflict(f"another request is changing {quote(name)}")
        if name in self._uploads:
            raise conflict(f"this host publishes {quote(name)} already, from an upload")
        self._changing.add(name)
        try:
            yield
        finally:
            self._changing.remove(name)

    async def _open(self, key: str, publication: Publication, ports: Inputs, undo: ExitStack) -> None:
        """Adds to `ports` those that the publication lacks."""
        for address in publication.inputs:
            if address.binding not in ports:
                ports[address.binding] = await UdpInput.open(self._driver, self._resolver, key, address)
                undo.callback(ports[address.binding].close)

    def _feed(self, name: str, publication: Publication, ports: Inputs) -> None:
        """Takes the publication's inputs out of `ports`."""
        self._inputs[name] = inputs = {at.binding: ports.pop(at.binding) for at in publication.inputs}
        for layer, address in enumerate(publication.inputs):
            inputs[address.binding].feed(address, partial(self._streams.feed, name, layer))

    def _stretch(self, wait: float, round_trips: float) -> float:
        return self._streams.ports.exchange.stretch(wait, round_trips)

    async def _ask(self, name: str, publication: Publication, seconds: float) -> bool:
        member, earlier_share = self._member, self._member.share
        wanted = publication.format, publication.latency or DEFAULT_LATENCY[publication.format]

        def is_granted() -> bool:
            stream = self._streams.carried.get(name)
            return bool(stream and stream.source and (stream.role.format, stream.role.latency) == wanted)

        def refusal() -> str | None:
            return member.share.refused.get(name) if member.share else None

        def is_decided() -> bool:
            # A refusal in the earlier share may answer an earlier request, so it counts only in the end.
            return is_granted() or (member.share is not earlier_share and refusal() is not None)

        self._declare(name, publication)
        await self._driver.until(lambda: self._is_stopping or is_decided(), seconds)
        if self._is_stopping:
            raise stopping()
        if cause := refusal():
            raise conflict(f"cannot publish {quote(name)}: {cause}")
        return is_granted()

    def _declare(self, name: str, publication: Publication | None) -> None:
        if self._is_stopping:
            return
        self._driver.wake()
        if publication is not None:
            self._streams.publish(name, publication)
        elif name in self._streams.publications:
            self._streams.unpublish(name)

    def _close_inputs(self, name: str) -> None:
        for port in self._inputs.pop(name, {}).values():
            # What has reached the port belongs to the stream.
            port.read()
            port.close()
