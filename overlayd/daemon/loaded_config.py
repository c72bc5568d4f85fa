"""A config together with what the files that it names hold."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.key_file import read_keys
from overlayd.config.keys.token import read_token
from overlayd.config.loader import load_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.host.settings import HostSettings
from overlayd.meshes.files.archive import STATE_FOLDER
from overlayd.runtime.state_file import LOCK_FILE, load_snapshot
from overlayd.session.crypto import PUBLIC_KEY
from overlayd.session.peer import Address
from overlayd.topics.data.source.topics import Offering, read_offering


@dataclass(frozen=True)
class LoadedConfig:
    config: HostConfig
    settings: HostSettings = field(repr=False)
    token: str | None = field(repr=False)
    offerings: dict[str, Offering] = field(repr=False)


def read_setup(config: HostConfig) -> LoadedConfig:
    token = read_token(config.token_file) if config.token_file else None
    offerings = {name: read_offering(name, topic) for name, topic in config.topics.items()}
    return LoadedConfig(config, settings_from(config), token, offerings)


def check_files(config: HostConfig) -> None:
    """Reads all that a start would read, tries the folders that it would write to, and changes nothing."""
    read_setup(config)
    if config.state_dir and not config.join:
        _check_folder("state_dir", config.state_dir)
        lock = config.state_dir / LOCK_FILE
        if os.path.lexists(lock) and not (lock.is_file() and os.access(lock, os.W_OK)):
            raise InputError(f"state_dir: cannot use {config.state_dir}: {LOCK_FILE} cannot be written")
        load_snapshot(config.state_dir)
    if config.receive_dir:
        _check_folder("receive_dir", config.receive_dir)
        if (spools := config.receive_dir / STATE_FOLDER).is_symlink():
            raise InputError(f"receive_dir: {spools} is not a folder")
        _check_folder("receive_dir", spools)


def _check_folder(key: str, folder: Path) -> None:
    """Whether this user can write in the folder, or else make it."""
    try:
        # Unlike `os.path.lexists`, these raise for a name that is too long or out of reach.
        nearest = next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
        if not nearest.is_dir():
            raise InputError(f"{key}: {nearest} is not a folder")
        # Permissions do not tell of every refusal. The file has no name, so nothing is left of it.
        TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{key}: cannot use {folder}: {error.strerror}") from None


def settings_from(config: HostConfig) -> HostSettings:
    """Reads the files that the config names."""
    advertised = config.advertise or config.listen
    tcp = config.transport == "tcp"
    return HostSettings(
        name=config.name,
        keys=read_keys(config.key_file) if config.key_file else (PUBLIC_KEY,),
        http=config.http,
        advertised_host=None if advertised.is_wildcard else advertised.host,
        advertised_port=advertised.port,
        join=tuple(Address(*endpoint, tcp) for endpoint in config.join),
        tcp=tcp,
        uplink=config.uplink,
        downlink=config.downlink,
        max_children=config.max_children,
        coordinator_config=CoordinatorConfig(
            load_scenario(config.scenario) if config.scenario else Scenario(),
            config.control,
            config.test_traffic,
            trees_by_rate=config.trees == "adaptive",
            discover=config.discover,
        ),
    )
