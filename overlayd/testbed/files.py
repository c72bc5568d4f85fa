"""The files of a testbed: one config for each host, the scenario and the key."""

import json
import random
import re
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from overlayd.config.address import Endpoint
from overlayd.config.errors import InputError
from overlayd.config.host.controller import ControlSettings
from overlayd.config.host.schema import DEFAULT_PORT
from overlayd.config.keys.key_file import read_keys
from overlayd.config.keys.rotation import ensure_key_file
from overlayd.config.loader import dump_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.config.scenario.timeline import choose_coordinator

LOOPBACK = "127.0.0.1"
HEADER = "# Written by overlayd testbed.\n"
SCENARIO_FILE = "testbed.scenario.json"
KEY_FILE = "testbed.key"
HOSTS_FILE = "hosts.json"
# Below the ports that systems give to outgoing connections, so that none is taken before its host starts.
PORTS = range(15000, 32000)


class HostFiles(NamedTuple):
    config: Path
    log: Path
    address: Endpoint

    @property
    def http(self) -> str:
        return f"http://{self.address}"


def file_stems(names: list[str]) -> dict[str, str]:
    """The name itself where that is a safe file name, also where case does not count."""
    stems: dict[str, str] = {}
    taken = set()
    for number, name in enumerate(names):
        is_safe = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name) and name.lower() not in taken
        stems[name] = name if is_safe else f"host.{number}"
        taken.add(name.lower())
    return stems


def yaml_value(value: Any) -> str:
    """JSON, but with escapes for the characters that a YAML file may not hold."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)


def config_text(name: str, keys: Mapping[str, Any], join: str | None, coordinating: Mapping[str, Any]) -> str:
    """A member's config or, with nobody to `join`, the coordinator's."""
    content = {"version": 1, "name": name, **keys, **(coordinating if join is None else {"join": [join]})}
    return HEADER + "".join(f"{key}: {yaml_value(value)}\n" for key, value in content.items())


def coordinator_keys(
    scenario_file: str, control: ControlSettings, carries_data: bool, discover: bool = False
) -> dict[str, Any]:
    return {
        "scenario": scenario_file,
        "control": control.model_dump(exclude_none=True),
        "test_traffic": carries_data,
        "discover": "all" if discover else "off",
    }


def write_testbed(
    folder: Path,
    scenario: Scenario,
    control: ControlSettings,
    transport: str,
    carries_data: bool = False,
    addresses: Mapping[str, str] | None = None,
    discover: bool = False,
) -> dict[str, HostFiles]:
    """Each host's files, the coordinator's first. Refuses to replace a file that it did not write.

    Hosts with no `addresses` of their own share loopback.
    """
    coordinator = choose_coordinator(scenario)
    stems = file_stems(list(dict.fromkeys([coordinator, *scenario.host_names])))
    ports = free_ports()
    hosts = {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for stem in stems.values():
            _check_replaceable(folder / f"{stem}.yaml", HEADER)
        _check_replaceable(folder / HOSTS_FILE, '"pid"')
        if not (folder / KEY_FILE).exists():
            # These hold no mark of their own, so the key is what shows that a testbed has been here.
            for file in (SCENARIO_FILE, *(f"{stem}.log" for stem in stems.values())):
                _check_replaceable(folder / file, None)
        if not ensure_key_file(folder / KEY_FILE):
            read_keys(folder / KEY_FILE)
        (folder / HOSTS_FILE).unlink(missing_ok=True)
        (folder / SCENARIO_FILE).write_text(dump_scenario(scenario), "utf-8")
        listens = {
            name: str(
                Endpoint(addresses[name], DEFAULT_PORT) if addresses else Endpoint(LOOPBACK, next(ports))
            )
            for name in stems
        }
        coordinating = coordinator_keys(SCENARIO_FILE, control, carries_data, discover)
        for name, stem in stems.items():
            http = Endpoint(LOOPBACK, next(ports))
            keys = {"listen": listens[name], "http": str(http), "key_file": KEY_FILE, "transport": transport}
            join = None if name == coordinator else listens[coordinator]
            hosts[name] = HostFiles(folder / f"{stem}.yaml", folder / f"{stem}.log", http)
            hosts[name].config.write_text(config_text(name, keys, join, coordinating), "utf-8")
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None
    return hosts


def write_hosts_file(folder: Path, entries: Mapping[str, Mapping[str, Any]]) -> None:
    """In one step, since other programs wait for this file to appear."""
    unfinished = folder / f".{HOSTS_FILE}.tmp"
    unfinished.write_text(json.dumps(entries, indent=2) + "\n")
    unfinished.replace(folder / HOSTS_FILE)


def free_ports() -> Iterator[int]:
    """Distinct loopback ports that are free for both UDP and TCP."""
    for port in random.SystemRandom().sample(PORTS, len(PORTS)):
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind((LOOPBACK, port))
                udp.bind((LOOPBACK, port))
            except OSError:
                continue
        yield port
    raise InputError(f"no free port is left from {PORTS.start} to {PORTS.stop}")


def _check_replaceable(path: Path, mark: str | None) -> None:
    if path.exists():
        with path.open(errors="replace") as existing:
            if mark is None or mark not in existing.read(1000):
                raise InputError(f"{path}: the testbed would replace this file; choose another --dir")
