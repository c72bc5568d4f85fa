"""Puts a changed config in force while the daemon runs: all of it, or none."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import TypeVar

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from overlayd.config.errors import InputError, format_path
from overlayd.config.host.schema import COORDINATOR_KEYS, HostConfig
from overlayd.config.host.streams import MAX_STREAMS, Publication, Subscription, loop_in
from overlayd.config.keys.key_file import describe_keys
from overlayd.daemon.loaded_config import LoadedConfig, read_setup
from overlayd.daemon.logs import Log
from overlayd.meshes.io.mesh_streams import MeshStreams
from overlayd.meshes.io.receive_dir import ReceiveDir, prepare_receive_dir
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.driver import Driver
from overlayd.runtime.waiting import until
from overlayd.streams.io.publisher import Publisher
from overlayd.streams.io.subscriber import Subscriber
from overlayd.streams.part import Streams
from overlayd.topics.io.broker import BrokerFront

log = logging.getLogger(__name__)

RESTART_KEYS = ("name", "listen", "advertise", "http", "state_dir", "join", "transport")
# systemd gives a reload 90 s by default.
READ_TIMEOUT = 60.0

_Entry = TypeVar("_Entry")


@dataclass(eq=False)
class Reloader(Collector):
    # What is in force.
    setup: LoadedConfig
    load: Callable[[], HostConfig]
    driver: Driver
    publisher: Publisher
    subscriber: Subscriber
    broker: BrokerFront
    inbox: ReceiveDir
    mesh_streams: MeshStreams
    access: Authorization
    output: Log

    def __post_init__(self) -> None:
        self.has_failed = False
        self.awaiting_restart: list[str] = []
        self._succeeded_at = time.time()
        self._reader = threading.Thread()

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "overlayd_config_last_reload_successful",
            "Whether the last attempt to load the config succeeded.",
            int(not self.has_failed),
        )
        yield GaugeMetricFamily(
            "overlayd_config_last_reload_success_timestamp_seconds",
            "When the config in force was loaded.",
            self._succeeded_at,
        )

    async def reload(self) -> None:
        old = self.setup
        try:
            new, awaiting_restart = await self._read()
            await self._apply(new)
        except (InputError, RequestError) as error:
            self.has_failed = True
            for line in str(error).split("\n"):
                log.error("reload failed, and the running config stays in force: %s", line)
            return
        self.has_failed, self.awaiting_restart, self._succeeded_at = False, awaiting_restart, time.time()
        if awaiting_restart:
            log.warning("changes to these keys need a restart: %s", ", ".join(awaiting_restart))
        if self.setup.settings.keys != old.settings.keys:
            log.info("%s", describe_keys(self.setup.settings.keys))
        log.info("reloaded the config: %s changed", ", ".join(_differences(old, self.setup)) or "nothing")

    async def _read(self) -> tuple[LoadedConfig, list[str]]:
        """In a thread, so that streams flow while a large scenario is parsed or a disk is slow."""
        if self._reader.is_alive():
            raise InputError("an earlier reload is still waiting for its files")
        outcome: Future[tuple[LoadedConfig, list[str]]] = Future()

        def read() -> None:
            try:
                config, awaiting_restart = _reloadable(self.setup.config, self.load())
                setup = read_setup(config)
                prepare_receive_dir(config.receive_dir)
                outcome.set_result((setup, awaiting_restart))
            except Exception as error:
                outcome.set_exception(error if isinstance(error, InputError) else InputError(repr(error)))

        # Not the loop's executor, whose shutdown would wait for a disk that hangs.
        self._reader = threading.Thread(target=read, daemon=True)
        try:
            self._reader.start()
        except RuntimeError:
            raise InputError("the system allows no further thread") from None
        if not await until(lambda: not self._reader.is_alive(), READ_TIMEOUT):
            raise InputError(f"the files could not be read within {READ_TIMEOUT:g} s")
        return outcome.result()

    async def _apply(self, new: LoadedConfig) -> None:
        old = self.setup
        publish = _changes(old.config.publish, new.config.publish)
        subscribe = _changes(old.config.subscribe, new.config.subscribe)
        settings = replace(new.settings, advertised_port=old.settings.advertised_port, http=old.settings.http)
        on_meshes = _changes(old.config.mesh_streams, new.config.mesh_streams)
        async with (
            self.publisher.preparing(publish) as commit_publications,
            self.mesh_streams.preparing(on_meshes) as commit_mesh_streams,
        ):
            # Nothing awaits from here on, so no request comes between the check and the change.
            self._check_streams(publish, subscribe)
            commit_publications()
            commit_mesh_streams()
        # Removals first, to make room.
        for name, subscription in sorted(subscribe.items(), key=lambda change: change[1] is not None):
            if subscription is None:
                self.subscriber.release(name)
            else:
                self.subscriber.subscribe(name, subscription)
        if settings != old.settings:
            self.driver.wake()
            self.driver.host.reconfigure(settings)
        self.broker.configure(new.config.cpu, new.offerings)
        self.inbox.configure(new.config.receive_dir)
        self.access.token = new.token
        self.output.configure(new.config)
        self.setup = replace(new, settings=settings)

    def _check_streams(
        self, publish: Mapping[str, Publication | None], subscribe: Mapping[str, Subscription | None]
    ) -> None:
        """The file is sound in itself, but it must also fit with what the API has added."""
        streams = self.driver.host.part(Streams)
        publications = {name: entry for name, entry in {**streams.publications, **publish}.items() if entry}
        subscriptions = {
            name: entry for name, entry in {**streams.subscriptions, **subscribe}.items() if entry
        }
        read = {name for name, outlet in self.subscriber.outlets.items() if outlet.readers}
        for key, count in ("publish", len(publications)), ("subscribe", len(subscriptions.keys() | read)):
            if count > MAX_STREAMS:
                raise InputError(
                    f"{key}: with those added through the API, that is over {MAX_STREAMS} streams"
                )
        for name in publications.keys() & subscriptions.keys():
            if loop_in(publications[name], subscriptions[name]):
                key = format_path(("subscribe", name, "to"))
                raise InputError(f"{key}: this is the stream's own input, which makes a loop")


def _reloadable(running: HostConfig, wanted: HostConfig) -> tuple[HostConfig, list[str]]:
    """What can be in force without a restart, and the keys that cannot."""
    fixed = RESTART_KEYS + (COORDINATOR_KEYS if bool(running.join) != bool(wanted.join) else ())
    held = [key for key in fixed if getattr(running, key) != getattr(wanted, key)]
    config = wanted.model_copy(update={key: getattr(running, key) for key in held})
    # Such as a file that drops its key and moves to loopback, while the daemon still listens beyond it.
    if problem := next(config.problems(), None):
        raise InputError(f"{problem} (a change to {', '.join(held)} needs a restart)")
    return config, held


def _changes(old: Mapping[str, _Entry], new: Mapping[str, _Entry]) -> dict[str, _Entry | None]:
    """None for an entry that has gone. The others are not touched, whatever the API has done to them."""
    return {name: new.get(name) for name in {**old, **new} if old.get(name) != new.get(name)}


def _differences(old: LoadedConfig, new: LoadedConfig) -> list[str]:
    contents = {
        "key_file": old.settings.keys != new.settings.keys,
        "token_file": old.token != new.token,
        "topics": old.offerings != new.offerings,
        "scenario": old.settings.coordinator_config.scenario != new.settings.coordinator_config.scenario,
    }
    return [key for key, value in new.config if contents.get(key) or value != getattr(old.config, key)]
