"""Puts a changed config in force while the daemon runs: all of it, or none."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from overlayd.config.errors import InputError
from overlayd.config.host.schema import COORDINATOR_KEYS, HostConfig
from overlayd.config.keys.key_file import describe_keys
from overlayd.daemon.loaded_config import read_files
from overlayd.daemon.logs import Log
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.driver import Driver
from overlayd.runtime.metrics import gauge
from overlayd.runtime.service import LoadedConfig, Service, transaction
from overlayd.runtime.threads import in_thread

log = logging.getLogger(__name__)

RESTART_KEYS = ("name", "listen", "advertise", "http", "state_dir", "join", "transport")
# systemd gives a reload 90 s by default.
READ_TIMEOUT = 60.0


@dataclass(eq=False)
class Reloader(Collector):
    # What is in force.
    loaded: LoadedConfig
    load: Callable[[], HostConfig]
    driver: Driver
    services: Sequence[Service]
    authorization: Authorization
    output: Log

    def __post_init__(self) -> None:
        self.has_failed = False
        self.awaiting_restart: list[str] = []
        self._succeeded_at = time.time()
        self._reading: asyncio.Future[tuple[LoadedConfig, list[str]]] | None = None

    def collect(self) -> Iterator[Metric]:
        text = "Whether the last attempt to load the config succeeded."
        yield gauge("config_last_reload_successful", text, int(not self.has_failed))
        text = "When the config in force was loaded."
        yield gauge("config_last_reload_success_timestamp_seconds", text, self._succeeded_at)

    async def reload(self) -> None:
        old = self.loaded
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
        if self.loaded.settings.keys != old.settings.keys:
            log.info("%s", describe_keys(self.loaded.settings.keys))
        log.info("reloaded the config: %s changed", ", ".join(_differences(old, self.loaded)) or "nothing")

    async def _read(self) -> tuple[LoadedConfig, list[str]]:
        """In a thread, so that streams flow while a large scenario is parsed or a disk is slow."""
        if self._reading and not self._reading.done():
            raise InputError("an earlier reload is still waiting for its files")

        def read() -> tuple[LoadedConfig, list[str]]:
            config, awaiting_restart = _reloadable(self.loaded.config, self.load())
            loaded = read_files(config, self.driver.host.kinds)
            for service in self.services:
                service.prepare_folders(config)
            return loaded, awaiting_restart

        try:
            self._reading = in_thread(read)
        except RuntimeError:
            raise InputError("the system allows no further thread") from None
        # An error that comes after the timeout is of no interest.
        self._reading.add_done_callback(asyncio.Future.exception)
        await asyncio.wait([self._reading], timeout=READ_TIMEOUT)
        if not self._reading.done():
            raise InputError(f"the files could not be read within {READ_TIMEOUT:g} s")
        if error := self._reading.exception():
            raise error if isinstance(error, InputError) else InputError(repr(error))
        return self._reading.result()

    async def _apply(self, new: LoadedConfig) -> None:
        old = self.loaded
        settings = replace(new.settings, advertised_port=old.settings.advertised_port, http=old.settings.http)
        async with transaction() as change:
            for service in self.services:
                await service.reload(old, new, change)
        if settings != old.settings:
            self.driver.wake()
            self.driver.host.reconfigure(settings)
        self.authorization.token = new.files["token_file"]
        self.output.configure(new.config)
        self.loaded = replace(new, settings=settings)


def _reloadable(running: HostConfig, wanted: HostConfig) -> tuple[HostConfig, list[str]]:
    """What can be in force without a restart, and the keys that cannot."""
    fixed = RESTART_KEYS + (COORDINATOR_KEYS if bool(running.join) != bool(wanted.join) else ())
    held = [key for key in fixed if getattr(running, key) != getattr(wanted, key)]
    config = wanted.model_copy(update={key: getattr(running, key) for key in held})
    # Such as a file that drops its key and moves to loopback, while the daemon still listens beyond it.
    if problem := next(config.problems(), None):
        raise InputError(f"{problem} (a change to {', '.join(held)} needs a restart)")
    return config, held


def _differences(old: LoadedConfig, new: LoadedConfig) -> list[str]:
    edited = {key for key, content in new.files.items() if content != old.files.get(key)}
    return [key for key, value in new.config if key in edited or value != getattr(old.config, key)]
