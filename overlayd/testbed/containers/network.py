"""The network's container: it learns where each host is, carries their packets, and plays the events."""

import json
import select
import signal
import socket
import sys
import time
from collections import Counter, deque
from contextlib import ExitStack, suppress
from pathlib import Path

from overlayd.config.errors import InputError
from overlayd.config.loader import load_scenario
from overlayd.config.scenario.schema import Scenario
from overlayd.testbed.containers.calls import CALL_PORT, MAX_CALL_BYTES, Call, Reply, encode
from overlayd.testbed.containers.links import Links, plan
from overlayd.testbed.containers.services import service_names
from overlayd.testbed.errors import TestbedError


class Director:
    def __init__(self, scenario: Scenario, links: Links) -> None:
        self._links = links
        self._hosts = {service: host for host, service in service_names(scenario).items()}
        self._unready = set(self._hosts)
        self._addresses: dict[str, str] = {}
        self._events = deque(scenario.events)
        self._turns: Counter[str] = Counter()
        self._began_at: float | None = None

    def answer(self, call: Call, address: str, now: float) -> Reply:
        """The host's routes are in place by then, so its daemon never sees an unshaped way."""
        host = self._hosts[call.service]
        if self._addresses.get(host) != address:
            others = {other: known for other, known in self._addresses.items() if known != address}
            self._addresses = others | {host: address}
            self._links.route(self._addresses)
        if call.is_ready:
            self._unready.discard(call.service)
        if self._began_at is None and (call.elapsed is not None or not self._unready):
            self._began_at = now - (call.elapsed or 0.0)
            print("the scenario's clock runs", flush=True)
        self.play(now)
        return Reply(None if self._began_at is None else now - self._began_at, self._turns[host])

    def play(self, now: float) -> float | None:
        """Gives the seconds until the next event. The coordinator starts and stops the flows."""
        while self._began_at is not None and self._events:
            if (wait := self._began_at + self._events[0].at - now) > 0:
                return wait
            event = self._events.popleft()
            if event.link is not None and event.capacity is not None:
                self._links.set_capacity(event.link, event.capacity)
            elif (host := event.crash or event.restart) is not None:
                self._turns[host] += 1
        return None


def serve(scenario: Scenario) -> None:
    with ExitStack() as held, socket.socket(type=socket.SOCK_DGRAM) as sock:
        links = Links(plan(scenario), held)
        director = Director(scenario, links)
        sock.bind(("", CALL_PORT))
        print(f"the links are built, with {'netem' if links.has_netem else 'the emulator'}", flush=True)
        while True:
            if select.select([sock], [], [], director.play(time.monotonic()))[0]:
                # What is no call of a keeper's gets no answer.
                with suppress(ValueError, TypeError, KeyError, OSError):
                    data, source = sock.recvfrom(MAX_CALL_BYTES)
                    reply = director.answer(Call(*json.loads(data)), source[0], time.monotonic())
                    sock.sendto(encode(reply), source)


def main() -> None:
    stops = (signal.SIGTERM, signal.SIGINT)
    for number in stops:
        signal.signal(number, lambda *_: sys.exit())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
    try:
        serve(load_scenario(Path(sys.argv[1])))
    except InputError as error:
        sys.exit(str(error))
    except TestbedError as error:
        sys.exit(f"{error}; write the testbed with --unshaped to do without its links")


if __name__ == "__main__":
    main()
