"""An archive is unpacked or refused, and nothing appears outside the receive directory."""

from contextlib import closing, suppress
from hashlib import sha256

from overlayd.meshes.data.chunks import CONTENT_BYTES, Layout
from overlayd.meshes.files.archive import STATE_FOLDER, Entry, Kind
from overlayd.meshes.io.spool import Spool, StorageError
from overlayd.meshes.io.spool_progress import SpoolProgress
from overlayd.meshes.io.unpacking import unpack
from tests.fuzz.scratch import folder


def _archive(*entries):
    return b"".join(Entry(kind, name, len(content)).header() + content for kind, name, content in entries)


SAMPLES = [
    _archive((Kind.FOLDER, b"aa", b""), (Kind.FILE, b"aa/bb/c", b"text"), (Kind.PROGRAM, b"run", b"#!")),
    _archive((Kind.FILE, b"link/x", b"1")),
    _archive((Kind.FILE, b"link", b"1"), (Kind.FOLDER, b"aa/../../outside/x", b"")),
    _archive((Kind.FILE, b"aa", b"1"), (Kind.FILE, b"aa/b", b"2"), (Kind.FILE, b".overlayd/x", b"")),
]
QUICK_CASES = 100


def check(data):
    if not 0 < len(data) <= CONTENT_BYTES:
        return
    layout = Layout(sha256(data).digest(), len(data))
    with folder() as top:
        inbox, outside = top / "inbox", top / "outside"
        inbox.mkdir()
        outside.mkdir()
        (inbox / "link").symlink_to(outside)
        with closing(Spool(inbox, layout, lambda: False)) as spool, suppress(StorageError):
            spool.write(0, {0: layout.seal(0, data)})
            assert unpack(SpoolProgress(spool, is_complete=True)) == ()
        assert sorted(top.iterdir()) == [inbox, outside] and not any(outside.iterdir())
        assert [path.suffix for path in (inbox / STATE_FOLDER).iterdir()] == [".spool"]
