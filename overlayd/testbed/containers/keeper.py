"""A host's container: it sends the overlay's packets through the network, and crashes the daemon on cue.

It keeps root for the routes. The daemon runs as the image's user, with no capability.
"""

import json
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

from overlayd.testbed.containers import routing
from overlayd.testbed.containers.calls import (
    CALL_PORT,
    HTTP_PORT,
    MAX_CALL_BYTES,
    NETWORK_SERVICE,
    OVERLAY_PORT,
    Call,
    Reply,
    encode,
)
from overlayd.testbed.errors import TestbedError

USER = 10001
TABLE = 1000
# Seconds. The first is how late a crash may come.
CALL_INTERVAL, TIMEOUT = 0.1, 0.5
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Keeper:
    def __init__(self, service: str, arguments: list[str]) -> None:
        self._service = service
        self._command = [sys.executable, "-P", "-m", "overlayd", *arguments]
        self._daemon: subprocess.Popen[bytes] | None = None
        self._network: str | None = None
        self._turns: int | None = None
        self._began_at: float | None = None
        self._is_ready = False

    def run(self) -> int:
        """Until the daemon ends by itself. Gives its status."""
        routing.add_port_rules(TABLE, OVERLAY_PORT)
        while self._daemon is None or (status := self._daemon.poll()) is None:
            if self._daemon is not None and self._began_at is None and not self._is_ready:
                self._is_ready = _is_ready()
            if (reply := self._call()) is not None:
                self._follow(reply)
            time.sleep(CALL_INTERVAL)
        return status if status >= 0 else 128 - status

    def pass_on(self, number: int, _frame: object) -> None:
        if self._daemon is not None:
            self._daemon.send_signal(number)
        elif number in STOP_SIGNALS:
            sys.exit()

    def _call(self) -> Reply | None:
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as sock:
            if self._network is None:
                # With a dot, no search domain can lead to another machine.
                self._network = socket.gethostbyname(f"{NETWORK_SERVICE}.")
                routing.route_via(TABLE, self._network)
            elapsed = None if self._began_at is None else time.monotonic() - self._began_at
            sock.connect((self._network, CALL_PORT))
            sock.send(encode(Call(self._service, self._is_ready, elapsed)))
            if select.select([sock], [], [], TIMEOUT)[0]:
                return Reply(*json.loads(sock.recv(MAX_CALL_BYTES)))
        # It may come back at another address.
        self._network = None
        return None

    def _follow(self, reply: Reply) -> None:
        if reply.elapsed is not None and self._began_at is None:
            self._began_at = time.monotonic() - reply.elapsed
        if self._turns is not None and reply.turns <= self._turns:
            return
        self._turns = reply.turns
        if (daemon := self._daemon) is not None:
            print("the scenario crashes this host", flush=True)
            self._daemon = None
            daemon.kill()
            daemon.wait()
        if reply.turns % 2 == 0:
            self._daemon = subprocess.Popen(self._command, user=USER, group=USER, extra_groups=[])


def _is_ready() -> bool:
    with suppress(OSError, HTTPException), closing(HTTPConnection("127.0.0.1", HTTP_PORT, TIMEOUT)) as http:
        http.request("GET", "/readyz")
        return http.getresponse().status == HTTPStatus.OK
    return False


def main() -> None:
    keeper = Keeper(sys.argv[1], sys.argv[2:])
    for number in (*STOP_SIGNALS, signal.SIGHUP):
        signal.signal(number, keeper.pass_on)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    try:
        sys.exit(keeper.run())
    except TestbedError as error:
        sys.exit(f"{error}; write the testbed with --unshaped to do without its links")


if __name__ == "__main__":
    main()
