"""Reads the files that a config names."""

import os
from collections.abc import Sequence

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.config.errors import InputError
from overlayd.config.host.schema import HostConfig
from overlayd.config.keys.key_file import read_keys
from overlayd.config.keys.token import read_token
from overlayd.config.loader import load_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.host.kind import TrafficKind
from overlayd.host.settings import HostSettings
from overlayd.runtime.service import LoadedConfig, service_types
from overlayd.runtime.state_file import LOCK_FILE, check_folder, load_snapshot
from overlayd.session.crypto import PUBLIC_KEY
from overlayd.session.peer import Address


def read_files(config: HostConfig, kinds: Sequence[TrafficKind]) -> LoadedConfig:
    files: dict[str, object] = {"token_file": read_token(config.token_file) if config.token_file else None}
    for service in service_types(kinds):
        files.update(service.read_files(config))
    settings = settings_from(config)
    files.update(key_file=settings.keys, scenario=settings.coordinator_config.scenario)
    return LoadedConfig(config, settings, files)


def check_files(config: HostConfig, kinds: Sequence[TrafficKind]) -> None:
    """Reads all that a start would read, tries the folders that it would write to, and changes nothing."""
    read_files(config, kinds)
    if config.state_dir and not config.join:
        check_folder("state_dir", config.state_dir)
        lock = config.state_dir / LOCK_FILE
        if os.path.lexists(lock) and not (lock.is_file() and os.access(lock, os.W_OK)):
            raise InputError(f"state_dir: cannot use {config.state_dir}: {LOCK_FILE} cannot be written")
        load_snapshot(config.state_dir)
    for service in service_types(kinds):
        service.check_folders(config)


def settings_from(config: HostConfig) -> HostSettings:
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
