"""Passes UDP datagrams to an SRT listener as they come. srt-live-transmit looks for them only every 10 ms."""

import argparse
import ctypes
import socket
import time
from ctypes.util import find_library
from struct import pack

LOOPBACK = "127.0.0.1"
# The options' numbers are from srt.h, and their names those of an srt:// address.
OPTIONS = {"tsbpdmode": 22, "latency": 23, "passphrase": 26, "pbkeylen": 27, "tlpktdrop": 31}
CONNECT_TRIES = 10


def connected(library: ctypes.CDLL, port: int, options: str) -> int:
    address = pack("=H", socket.AF_INET) + pack("!H4s8x", port, socket.inet_aton(LOOPBACK))
    for _ in range(CONNECT_TRIES):
        caller: int = library.srt_create_socket()
        for name, text in (option.split("=") for option in options.split("&")):
            value = pack("=i", int(text)) if text.isdigit() else text.encode()
            if library.srt_setsockflag(caller, OPTIONS[name], value, len(value)):
                raise SystemExit(f"libsrt refuses {name}={text}")
        if library.srt_connect(caller, address, len(address)) >= 0:
            return caller
        time.sleep(0.1)
    raise SystemExit(f"no SRT listener answers on port {port}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.srt_entry", description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("listener", type=int, help="its port")
    parser.add_argument("options", help="as in an srt:// address")
    arguments = parser.parse_args()
    library = ctypes.CDLL(find_library("srt-gnutls") or find_library("srt"))
    library.srt_startup()
    caller = connected(library, arguments.listener, arguments.options)
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((LOOPBACK, arguments.port))
        while data := sock.recv(2048):
            library.srt_send(caller, data, len(data))


if __name__ == "__main__":
    main()
