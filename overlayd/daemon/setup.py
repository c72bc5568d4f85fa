"""A config together with what the files that it names hold."""

from dataclasses import dataclass, field

from overlayd.daemon.state_file import load_snapshot
from overlayd.daemon.topic_sources import Offering, read_offering
from overlayd.host.settings import HostSettings
from overlayd.membership.coordinator import Charter
from overlayd.model.config import HostConfig
from overlayd.model.files import load_scenario
from overlayd.model.keys import read_keys
from overlayd.model.scenario import Scenario
from overlayd.model.token import read_token
from overlayd.wire.peer import Address
from overlayd.wire.seal import PUBLIC_KEY


@dataclass(frozen=True)
class Setup:
    config: HostConfig
    settings: HostSettings = field(repr=False)
    token: str | None = field(repr=False)
    offerings: dict[str, Offering] = field(repr=False)


def read_setup(config: HostConfig) -> Setup:
    token = read_token(config.token_file) if config.token_file else None
    offerings = {name: read_offering(name, topic) for name, topic in config.topics.items()}
    return Setup(config, settings_from(config), token, offerings)


def check_files(config: HostConfig) -> None:
    """Reads all that a start would read, and changes nothing."""
    read_setup(config)
    if config.state_dir and not config.join:
        load_snapshot(config.state_dir)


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
        charter=Charter(
            load_scenario(config.scenario) if config.scenario else Scenario(),
            config.control,
            config.test_traffic,
            trees_by_rate=config.trees == "adaptive",
            discover=config.discover,
        ),
    )
