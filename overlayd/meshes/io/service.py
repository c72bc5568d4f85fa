"""Meshes in a daemon: the files that it sends and receives, and its streams."""

from collections.abc import Iterable
from contextlib import closing

from aiohttp import web
from prometheus_client.core import Metric

from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.meshes.files.archive import STATE_FOLDER
from overlayd.meshes.io.mesh_streams import MeshStreams
from overlayd.meshes.io.metrics import mesh_metrics, transfer_metrics
from overlayd.meshes.io.receive_dir import ReceiveDir, prepare_receive_dir
from overlayd.meshes.io.send_api import SendRoutes
from overlayd.runtime.api_error import RequestError
from overlayd.runtime.service import LoadedConfig, Service, Transaction, changes
from overlayd.runtime.state_file import check_folder


class MeshService(Service):
    @staticmethod
    def check_folders(config: HostConfig) -> None:
        if config.receive_dir:
            check_folder("receive_dir", config.receive_dir)
            if (spools := config.receive_dir / STATE_FOLDER).is_symlink():
                raise InputError(f"receive_dir: {spools} is not a folder")
            check_folder("receive_dir", spools)

    @staticmethod
    def prepare_folders(config: HostConfig) -> None:
        prepare_receive_dir(config.receive_dir)

    def start(self, loaded: LoadedConfig) -> None:
        self._receive_dir = self.cleanup.enter_context(closing(ReceiveDir(self.driver)))
        self._streams = self.cleanup.enter_context(closing(MeshStreams(self.driver)))
        self._receive_dir.configure(loaded.config.receive_dir)

    async def finish_start(self, loaded: LoadedConfig) -> None:
        try:
            await self._streams.change(loaded.config.mesh_streams)
        except RequestError as error:
            raise InputError(str(error)) from None

    def routes(self) -> Iterable[web.RouteDef]:
        return *self._streams.routes(), *SendRoutes(self.driver, self.authorization).routes()

    def collect(self) -> Iterable[Metric]:
        return *mesh_metrics(self.driver.host), *transfer_metrics(self.driver.host, self._streams.states())

    async def reload(self, old: LoadedConfig, new: LoadedConfig, change: Transaction) -> None:
        await self._streams.prepare(changes(old.config.mesh_streams, new.config.mesh_streams), change)
        change.commits.append(lambda: self._receive_dir.configure(new.config.receive_dir))
