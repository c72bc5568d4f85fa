"""Carries a stream between a daemon and standard input or output."""

import os
import select
import socket
import struct
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from overlayd.cli.terminal import printable
from overlayd.config.errors import InputError, quote
from overlayd.runtime.api_client import ApiClient, route

CHUNK_BYTES = 64 << 10
STATUS_INTERVAL = 0.5
SUBSCRIBER_INTERVAL = 0.05

_STDIN, _STDOUT = 0, 1


def upload(client: ApiClient, name: str, settings: Mapping[str, str], waits: bool) -> None:
    """Publishes standard input until it ends."""
    failures: list[InputError] = []

    def send(sock: socket.socket) -> None:
        if waits:
            _wait_for_subscriber(client, name)
        # If sending fails, the daemon's reply says why.
        with suppress(OSError):
            try:
                while data := read_input():
                    sock.sendall(b"%x\r\n%b\r\n" % (len(data), data))
            except InputError as error:
                failures.append(error)
            sock.sendall(b"0\r\n\r\n")

    with client.streaming(route("publish", name), settings, has_body=True) as connection:
        # If this process is ended, so is the stream, instead of trickling on from the kernel's buffer.
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        # In a thread, since a refusal may come while standard input has nothing to say.
        threading.Thread(target=send, args=(connection.sock,), daemon=True).start()
        client.reply(connection.getresponse())
    if failures:
        raise failures[0]


def download(client: ApiClient, name: str, settings: Mapping[str, str]) -> None:
    """Writes the stream to standard output, until that closes or the subscription ends."""
    with client.streaming(route("subscribe", name), settings, has_body=False) as connection:
        response = connection.getresponse()
        if response.status != HTTPStatus.OK:
            client.reply(response)
        threading.Thread(target=_report_status, args=(client, name), daemon=True).start()
        while data := response.read1(CHUNK_BYTES):
            if not _write_output(data):
                return
    _say(f"the daemon has ended the subscription to {quote(name)}")


def read_input() -> bytes:
    while True:
        try:
            return os.read(_STDIN, CHUNK_BYTES)
        except BlockingIOError:
            select.select([_STDIN], [], [])
        except OSError as error:
            raise InputError(f"standard input cannot be read: {error.strerror}") from None


def _write_output(data: bytes) -> bool:
    """False once nobody reads it."""
    while data:
        try:
            data = data[os.write(_STDOUT, data) :]
        except BlockingIOError:
            select.select([], [_STDOUT], [])
        except BrokenPipeError:
            return False
        except OSError as error:
            raise InputError(f"standard output cannot be written: {error.strerror}") from None
    return True


def _state(client: ApiClient, name: str) -> dict[str, Any]:
    try:
        return client.call("GET", route("streams", name))
    except InputError:
        return {}


def _wait_for_subscriber(client: ApiClient, name: str) -> None:
    say_at = time.monotonic() + STATUS_INTERVAL
    while not ((state := _state(client, name)).get("outbound") or state.get("subscribed")):
        if time.monotonic() > say_at:
            say_at = float("inf")
            _say(f"{quote(name)} is waiting for a subscriber")
        time.sleep(SUBSCRIBER_INTERVAL)


def _report_status(client: ApiClient, name: str) -> None:
    said = None
    while True:
        time.sleep(STATUS_INTERVAL)
        state = _state(client, name)
        if "reason" in state and state["reason"] != said:
            said = state["reason"]
            _say(f"{quote(name)} is {state['status']}: {said}" if said else f"{quote(name)} is active")


def _say(line: str) -> None:
    # Unbuffered, since a thread that holds the lock of `sys.stderr` at exit aborts the interpreter.
    with suppress(OSError):
        os.write(sys.stderr.fileno(), f"{printable(line)}\n".encode(sys.stderr.encoding, "backslashreplace"))
