"""The least that a sealed relay in Python must do: receive, open, and reseal for each child with AES-GCM.

It has no pacing, repair, replay window or control. The first 16 bytes stay readable, and serve as the nonce.
"""

import argparse
import socket
from struct import Struct

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

LOOPBACK = "127.0.0.1"
HEADER, NONCE = 16, 12
BUFFER_BYTES = 4 << 20
MAX_SEGMENTS = 50
UDP_SEGMENT, UDP_GRO = 103, 104
SEGMENT_SIZE, RECEIVED_SIZE = Struct("=H"), Struct("=i")


def cipher_for(port: int) -> AESGCM:
    return AESGCM(port.to_bytes(32))


def relay(sock: socket.socket, own: AESGCM | None, children: dict[int, AESGCM]) -> None:
    sock.setsockopt(socket.IPPROTO_UDP, UDP_GRO, 1)
    while True:
        data, ancillary, _, _ = sock.recvmsg(65535, 64)
        size = RECEIVED_SIZE.unpack(ancillary[0][2])[0] if ancillary else len(data)
        parts = [(data[at : at + HEADER], data[at + HEADER : at + size]) for at in range(0, len(data), size)]
        if own:
            parts = [(header, own.decrypt(header[:NONCE], body, header)) for header, body in parts]
        for port, cipher in children.items():
            sealed = [header + cipher.encrypt(header[:NONCE], plain, header) for header, plain in parts]
            segment = (socket.IPPROTO_UDP, UDP_SEGMENT, SEGMENT_SIZE.pack(len(sealed[0])))
            for start in range(0, len(sealed), MAX_SEGMENTS):
                sock.sendmsg(sealed[start : start + MAX_SEGMENTS], [segment], 0, (LOOPBACK, port))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.bare_loop", description=__doc__)
    parser.add_argument("port", type=int)
    parser.add_argument("children", type=int, nargs="+", help="their ports")
    parser.add_argument("--plain-input", action="store_true", help="only seal, as a publisher does")
    options = parser.parse_args()
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        sock.bind((LOOPBACK, options.port))
        own = None if options.plain_input else cipher_for(options.port)
        relay(sock, own, {port: cipher_for(port) for port in options.children})


if __name__ == "__main__":
    main()
