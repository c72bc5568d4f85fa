"""Other ways to get a file to every host of a shaped network. Each gives the seconds that it took."""

import asyncio
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.shaped.tcp import CHUNK, connect
from overlayd.testbed.network import Network

# Debian's python3-libtorrent belongs to the system's Python.
TORRENT_PEER = ["/usr/bin/python3", "-I", str(Path(__file__).with_name("torrent_peer.py"))]


async def by_torrent(
    network: Network,
    file: Path,
    source: str,
    folders: dict[str, Path],
    uplinks: dict[str, float] | None = None,
) -> float:
    """Every peer is connected to every other, and none is choked. Each may be told its uplink, in Mbit/s."""
    torrent, addresses = file.with_suffix(".torrent"), []
    if await asyncio.to_thread(subprocess.call, [*TORRENT_PEER, "make", str(file), str(torrent)]):
        raise SystemExit("libtorrent could not be run; install Debian's python3-libtorrent")
    with ExitStack() as started:
        peers = []
        for host, folder in ({source: file.parent} | folders).items():
            limit = round(uplinks[host] * 1e6 / 8) if uplinks else 0
            command = [
                *TORRENT_PEER,
                "run",
                str(torrent),
                str(folder),
                str(limit),
                network.address(host),
                *addresses,
            ]
            addresses.append(network.address(host))
            peers.append(_start(network, host, command, started))
        await _hear(peers, b"ready\n")
        began_at = time.monotonic()
        for peer in peers:
            peer.stdin.write(b"go\n")
        await _hear(peers, b"done\n")
        return time.monotonic() - began_at


async def by_copies(network: Network, file: Path, source: str, folders: dict[str, Path]) -> float:
    """One TCP connection to each host, all at once."""
    loop = asyncio.get_running_loop()

    async def copy(host: str, opened: ExitStack) -> None:
        sending, receiving = connect(network, source, host, "cubic", opened)
        original, made = opened.enter_context(file.open("rb")), (folders[host] / file.name).open("wb")
        sent = asyncio.create_task(loop.sock_sendall(sending, original.read()))
        with made:
            while made.tell() < original.tell():
                made.write(await loop.sock_recv(receiving, len(CHUNK)))
        await sent

    with ExitStack() as opened:
        began_at = time.monotonic()
        await asyncio.gather(*(copy(host, opened) for host in folders))
        return time.monotonic() - began_at


def _start(network: Network, host: str, command: list[str], started: ExitStack) -> subprocess.Popen[bytes]:
    with network.namespace(host).entered():
        peer = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    started.enter_context(peer)
    started.callback(peer.kill)
    return peer


async def _hear(peers: list[subprocess.Popen[bytes]], word: bytes) -> None:
    for peer in peers:
        if await asyncio.to_thread(peer.stdout.readline) != word:
            raise SystemExit("a libtorrent peer has ended early")
