"""Succeeds if the daemon answers the given route with 200. It imports little, since it runs often."""

import os
import socket
import sys

TIMEOUT = 4.0
WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}

address = os.environ.get("OVERLAYD_HTTP") or "127.0.0.1"
if address in ("off", "null"):
    sys.exit()
if ":" not in address.rpartition("]")[2]:
    address += ":7401"
host, _, port = address.rpartition(":")
host = host.strip("[]")
try:
    with socket.create_connection((WILDCARDS.get(host, host), int(port)), TIMEOUT) as connection:
        connection.sendall(f"GET {sys.argv[1]} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
        head, _, body = connection.makefile(encoding="utf-8", errors="replace").read(4096).partition("\n\n")
except OSError as error:
    sys.exit(f"{address}: {error}")
if head.split()[1:2] != ["200"]:
    sys.exit(body.strip() or "no answer")
