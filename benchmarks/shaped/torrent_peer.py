"""One libtorrent peer, which knows only what its arguments say. Debian's own Python runs it.

It prints `ready`, starts when it reads a line, prints `done`, and seeds until its input ends.
"""

import sys
import threading
from pathlib import Path

import libtorrent

PORT = 6881
# Small pieces spread sooner than libtorrent's choice for a file of this size.
PIECE_BYTES = 1 << 16


def make_torrent(file: Path, torrent: Path) -> None:
    files = libtorrent.file_storage()
    libtorrent.add_files(files, str(file))
    made = libtorrent.create_torrent(files, PIECE_BYTES, libtorrent.create_torrent.v1_only)
    libtorrent.set_piece_hashes(made, str(file.parent))
    torrent.write_bytes(libtorrent.bencode(made.generate()))


def take_part(torrent: str, folder: str, limit: str, address: str, peers: list[str]) -> None:
    off = ("dht", "lsd", "upnp", "natpmp", "outgoing_utp", "incoming_utp")
    session = libtorrent.session(
        {f"enable_{feature}": False for feature in off}
        | {
            "listen_interfaces": f"{address}:{PORT}",
            "dht_bootstrap_nodes": "",
            # In bytes a second, with its estimate of the headers; 0 is none.
            "upload_rate_limit": int(limit),
            "unchoke_slots_limit": -1,
            "alert_mask": libtorrent.alert.category_t.status_notification,
        }
    )
    handle = session.add_torrent({"ti": libtorrent.torrent_info(torrent), "save_path": folder})
    states = libtorrent.torrent_status

    def wait_for(*wanted: object) -> None:
        while handle.status().paused or handle.status().state not in wanted:
            session.wait_for_alert(100)
            session.pop_alerts()

    def report() -> None:
        wait_for(states.seeding)
        print("done", flush=True)

    wait_for(states.downloading, states.seeding)
    print("ready", flush=True)
    sys.stdin.readline()
    for peer in peers:
        handle.connect_peer((peer, PORT))
    threading.Thread(target=report, daemon=True).start()
    sys.stdin.read()


if __name__ == "__main__":
    if sys.argv[1] == "make":
        make_torrent(Path(sys.argv[2]), Path(sys.argv[3]))
    else:
        take_part(*sys.argv[2:6], sys.argv[6:])
