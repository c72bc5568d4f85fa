"""How a kind of traffic plugs into a daemon."""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypeVar

from aiohttp import web
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from overlayd.config.host.schema import HostConfig
from overlayd.host.kind import TrafficKind
from overlayd.host.settings import HostSettings
from overlayd.runtime.authorization import Authorization
from overlayd.runtime.driver import Driver

_Entry = TypeVar("_Entry")


@dataclass(frozen=True)
class LoadedConfig:
    """A config, with what the files that it names hold."""

    config: HostConfig
    settings: HostSettings = field(repr=False)
    # By the config key that names the files.
    files: Mapping[str, Any] = field(repr=False)


class Transaction(NamedTuple):
    """Changes that are made all together, or not at all."""

    # Held until the end, whatever the outcome.
    locks: AsyncExitStack
    # Takes back what has been prepared, unless it is committed.
    undo: ExitStack
    # The last chances to refuse. No request comes between them and the commits, which must not fail.
    checks: list[Callable[[], None]]
    commits: list[Callable[[], None]]


@asynccontextmanager
async def transaction() -> AsyncIterator[Transaction]:
    """Commits at the end of the block, unless that raises."""
    async with AsyncExitStack() as locks:
        with ExitStack() as undo:
            yield (change := Transaction(locks, undo, [], []))
            for check in change.checks:
                check()
            undo.pop_all()
        for commit in change.commits:
            commit()


@dataclass(eq=False)
class Service(Collector):
    """One kind in one daemon. The methods are in the order in which a daemon calls them."""

    driver: Driver
    authorization: Authorization
    # What is to be closed at the end, also after a start that has failed.
    cleanup: ExitStack

    @staticmethod
    def check_folders(config: HostConfig) -> None:
        """For `overlayd check`: tries the folders that a start would write to, and changes nothing."""

    @staticmethod
    def read_files(config: HostConfig) -> Mapping[str, object]:
        """Its entries of `LoadedConfig.files`. It may block."""
        return {}

    @staticmethod
    def prepare_folders(config: HostConfig) -> None:
        """Before the start and each reload. It may block."""

    def start(self, loaded: LoadedConfig) -> None:
        """Before the host's first turn, so that a restarted coordinator plans with its own traffic."""

    async def finish_start(self, loaded: LoadedConfig) -> None:
        """What has to wait, such as for a name to be looked up."""

    def routes(self) -> Iterable[web.RouteDef]:
        return ()

    def collect(self) -> Iterable[Metric]:
        return ()

    async def reload(self, old: LoadedConfig, new: LoadedConfig, change: Transaction) -> None:
        """Only prepares. `change` is committed once every kind has done so."""

    def drain(self) -> None:
        """The daemon is stopping. The host leaves once all is drained, or after a short time."""

    def is_drained(self) -> bool:
        return True

    def has_abandoned_connections(self) -> bool:
        """Whether it has left connections open, so that the process must end without waiting for them."""
        return False


def service_types(kinds: Iterable[TrafficKind]) -> list[type[Service]]:
    return [resolve_name(kind.service) for kind in kinds if kind.service]


def changes(old: Mapping[str, _Entry], new: Mapping[str, _Entry]) -> dict[str, _Entry | None]:
    """None for an entry that has gone. The others are not touched, whatever the API has done to them."""
    return {name: new.get(name) for name in {**old, **new} if old.get(name) != new.get(name)}
