"""A real disk in virtual time. The product's store does its work in steps, instead of in threads."""

import os
from contextlib import suppress

import pytest

from overlayd.meshes.files.storage import Staged, Unpacked
from overlayd.meshes.io.disk_store import DiskStore
from overlayd.meshes.io.receive_dir import prepare_receive_dir
from tests.meshes.test_installing import before_placing, is_killed, plant, refuse
from tests.meshes.test_spool import tree


class Mixed(AssertionError):
    pass


class _NotYet(BaseException):
    pass


class SteppedStore(DiskStore):
    def __init__(self, folder, layout):
        super().__init__(folder, layout, wake=lambda: None)
        self.is_opened = self.is_staged = self.is_installed = self.is_finished = False

    @property
    def is_about_to_install(self):
        return self._has_turn and not (self.is_installed or self._has_failed or self._is_closed)

    def work(self):
        if not self.is_opened:
            self.is_opened = True
            self._do(self._open)
        while not self._jobs.empty():
            if (job := self._jobs.get()) is None:
                return self.end()
            self._do(job)
        is_ready = self._progress and self._progress.is_complete and not self._has_failed
        if self.is_about_to_install or (is_ready and not self.is_staged):
            with suppress(_NotYet):
                self._do(self._unpack)
        return None

    def end(self):
        self.is_finished = True
        self._finish()

    def _start(self, work):
        """There are no threads."""

    def _await_turn(self, names):
        if not self._has_turn:
            self.is_staged = True
            self._tell(Staged(names))
            raise _NotYet

    def _tell(self, outcome):
        self.is_installed |= outcome == Unpacked()
        super()._tell(outcome)


class Disk:
    """Checks after each step that the files are as they were, or have had one whole version added."""

    def __init__(self, folder, files, versions):
        self.folder, self.files = plant(folder, files), files
        self.stores, self.checks = [], 0
        # The archives that have been put in place, in order.
        self.history = []
        self.is_stalled = False
        # What befalls the next installation: `kill` or `error`, and after how many changes.
        self.mishap = None
        self._versions = versions

    def open(self, layout):
        self.stores.append(SteppedStore(self.folder, layout))
        return self.stores[-1]

    def work(self):
        """False if the daemon was killed at it."""
        for store in [] if self.is_stalled else list(self.stores):
            # A thread would wait for the spool's lock.
            if next(other for other in self.stores if other._layout == store._layout) is not store:
                continue
            if not store.is_about_to_install:
                store.work()
            elif not self._install(store):
                return False
            if store.is_finished:
                self.stores.remove(store)
        return True

    def crash(self):
        for store in self.stores:
            store._is_discarded = False
            store.end()
        self.stores = []

    def restart(self):
        prepare_receive_dir(self.folder)
        self.check()

    def move(self):
        """Another folder with the same files takes its place."""
        self.check()
        self.folder.rename(self.folder.with_name(f"{self.folder.name}-{self.checks}"))
        plant(self.folder, dict(sorted(self.files.items())))

    def check(self):
        self.checks += 1
        if (found := tree(self.folder)) != self.files:
            wrong = sorted(
                name for name in found | self.files if found.get(name, 0) != self.files.get(name, 0)
            )
            raise Mixed(f"{self.folder.name} has no whole version: see {', '.join(wrong)}")

    def _install(self, store):
        (kind, number), self.mishap = self.mishap or (None, 0), None
        if kind == "kill":
            is_killed(store.work, at=number)
            # Only without a journal can it have got to the end.
            if (
                not os.path.lexists(self.folder / ".overlayd/undo/journal")
                and tree(self.folder) != self.files
            ):
                self._note_installed(store)
            return False
        with pytest.MonkeyPatch.context() as patch:
            if kind == "error":
                before_placing(patch, 1 + number // 4, refuse)
            store.work()
        if store.is_installed:
            self._note_installed(store)
        self.check()
        return True

    def _note_installed(self, store):
        self.files = self.files | self._versions[store._layout]
        self.history.append(store._layout)
