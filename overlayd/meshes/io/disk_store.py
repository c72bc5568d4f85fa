"""A spool behind threads of its own, so that neither the disk nor hashing holds up the event loop."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from queue import SimpleQueue

from overlayd.meshes.data.chunks import Layout
from overlayd.meshes.files.storage import Checked, Failed, Loaded, Opened, Outcome, Staged, Unpacked
from overlayd.meshes.io.installing import recover
from overlayd.meshes.io.spool import Spool, StorageError, sweep
from overlayd.meshes.io.spool_progress import SpoolProgress
from overlayd.meshes.io.unpacking import unpack

log = logging.getLogger(__name__)

# Each holds a chunk at most.
MAX_JOBS = 256

_Job = Callable[[], Outcome | None]


class DiskStore:
    def __init__(self, receive_dir: Path, layout: Layout, wake: Callable[[], None]) -> None:
        """`wake` is called from another thread, after each outcome."""
        self.outcomes: deque[Outcome] = deque()
        self._receive_dir = receive_dir
        self._layout = layout
        self._wake = wake
        self._progress: SpoolProgress | None = None
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._unpacker: threading.Thread | None = None
        self._is_closed = self._is_discarded = self._has_failed = self._has_turn = False
        self._start(self._work)

    @property
    def is_behind(self) -> bool:
        return self._jobs.qsize() >= MAX_JOBS

    def load(self, chunk: int) -> None:
        self._jobs.put(lambda: Loaded(chunk, self._progress.spool.read(chunk) if self._progress else None))

    def write(self, chunk: int, blocks: Mapping[int, bytes], is_last: bool) -> None:
        self._jobs.put(partial(self._write, chunk, blocks, is_last))

    def unpack(self) -> None:
        assert self._progress is not None
        self._progress.is_complete = True
        self._progress.wake()

    def install(self) -> None:
        assert self._progress is not None
        self._has_turn = True
        self._progress.wake()

    def close(self, is_discarded: bool) -> None:
        self._is_closed, self._is_discarded = True, is_discarded or self._is_discarded
        self._jobs.put(None)

    def wait_until_whole(self, seconds: float) -> None:
        """After `close`: until files that were being put in place have been taken back."""
        if self._has_turn and self._unpacker is not None:
            self._unpacker.join(seconds)

    def _start(self, work: Callable[[], None]) -> threading.Thread | None:
        # Not the loop's executor, whose shutdown would wait for a disk that hangs.
        thread = threading.Thread(target=work, daemon=True)
        try:
            thread.start()
        except RuntimeError:
            self._tell(Failed("the system allows no further thread"))
            return None
        return thread

    def _work(self) -> None:
        self._do(self._open)
        if not self._has_failed:
            # In a second thread, so that chunks are written and neighbours served meanwhile.
            self._unpacker = self._start(partial(self._do, self._unpack))
        while job := self._jobs.get():
            self._do(job)
        self._finish()

    def _finish(self) -> None:
        if self._progress is not None:
            if self._unpacker is not None:
                self._progress.wake()
                self._unpacker.join()
            if self._is_discarded:
                self._progress.spool.discard()
            self._progress.spool.close()

    def _do(self, job: _Job) -> None:
        try:
            outcome = job()
        except StorageError as error:
            outcome = Failed(str(error))
        except OSError as error:
            outcome = Failed(f"the receive directory cannot be written: {error.strerror}")
        except Exception as error:
            # The sender would otherwise wait for ever.
            log.exception("an internal error has ended a transfer")
            outcome = Failed(f"an internal error: {error!r}")
        if outcome is not None:
            self._tell(outcome)

    def _tell(self, outcome: Outcome) -> None:
        if isinstance(outcome, Failed):
            # Only the first failure is a cause. It also ends the unpacking, which frees its space.
            if self._has_failed:
                return
            self._has_failed = True
            if self._progress is not None:
                self._progress.wake()
        if not self._is_closed:
            self.outcomes.append(outcome)
            self._wake()

    def _open(self) -> Outcome:
        spool = Spool(self._receive_dir, self._layout, lambda: self._is_closed or self._has_failed)
        self._progress = SpoolProgress(spool, is_complete=False)
        recover(self._receive_dir)
        sweep(self._receive_dir)
        return Opened(spool.scan())

    def _write(self, chunk: int, blocks: Mapping[int, bytes], is_last: bool) -> Outcome | None:
        assert self._progress is not None
        spool = self._progress.spool
        try:
            spool.with_room(partial(spool.write, chunk, blocks))
        except OSError:
            # A disk that this has filled must not stay full.
            spool.discard()
            raise
        if not is_last:
            return None
        self._progress.note(chunk)
        return Checked(chunk, spool.read(chunk) is not None)

    def _unpack(self) -> Outcome:
        assert self._progress is not None
        while damaged := self._progress.spool.with_room(partial(unpack, self._progress, self._await_turn)):
            self._progress.is_complete = False
            self._tell(Unpacked(damaged))
        log.info("received %s bytes into %s", f"{self._layout.size:,}", self._receive_dir)
        return Unpacked()

    def _await_turn(self, names: frozenset[bytes]) -> None:
        assert self._progress is not None
        self._tell(Staged(names))
        self._progress.wait_until(lambda: self._has_turn)
