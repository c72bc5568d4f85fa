"""One seeded run in which two hosts send versions of one folder, to receivers with real disks.

A receiver's files change only by a whole version, and not at all where an installation fails. A send that
succeeds is in place at every receiver. After the faults, a send must succeed.
"""

from dataclasses import replace
from itertools import permutations
from pathlib import Path
from tempfile import TemporaryDirectory

from overlayd.cli.calls.send_outcome import Outcome
from overlayd.cluster.planner import CoordinatorConfig
from overlayd.host.settings import HostSettings
from overlayd.meshes.io.send_api import END_PATIENCE
from overlayd.meshes.transfer_status import sending_state
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import PORT, Network, address_of
from tests.meshes.swarm import MemoryOrigin, layout_of
from tests.meshes.test_installing import archive_of
from tests.soak import faults
from tests.soak.disks import Disk, Mixed
from tests.soak.hardship import HEALING_LIMIT, Stepping, Unsettled

MOST_LOSS, MOST_DRIFT = 0.02, 5e-5
SENDERS = ("s", "t")
SENDS_BEGIN_WITHIN, PATIENCE = 5.0, 4.0
FILES = [f"release/{name}" for name in ("a", "b", "c", "bin/d", "bin/e", "doc/f")]


def stall_disk(run, draw):
    disk = run.disks[name := draw.choice(list(run.disks))]
    disk.is_stalled = True
    yield f"stall the disk of {name}"
    disk.is_stalled = False


def spoil_installation(run, draw):
    disk = run.disks[name := draw.choice(list(run.disks))]
    disk.mishap = kind, number = draw.choice(["kill", "kill", "error"]), draw.randrange(20)
    yield f"{kind} in the next installation at {name}, after {number} changes"


def move_folder(run, draw):
    if (name := draw.choice(list(run.disks))) in run.network.hosts:
        run.disks[name].move()
    yield f"replace the receive directory of {name}, if it runs"


FAULTS = (
    *(faults.crash, faults.freeze, spoil_installation) * 2,
    *(faults.partition, faults.storm, faults.narrow, stall_disk, move_folder),
)


class Send:
    """Like `overlayd send` and the route that it calls."""

    def __init__(self, source, mesh, files, begins_at, limit, least=None):
        self.source, self.mesh, self.files, self.begins_at = source, mesh, files, begins_at
        self.archive = archive_of(files)
        self.layout = layout_of(self.archive)
        self.outcome = Outcome(least, PATIENCE, begins_at)
        self.ended_at = None
        self._limit = limit

    def serve(self, host, now):
        if self.ended_at is not None:
            if self.mesh in host.parts["meshes"].allocation.offers and now > self.ended_at + END_PATIENCE:
                host.parts["meshes"].transfers.drop(self.mesh)
                host.parts["meshes"].allocation.withdraw(self.mesh)
        elif self.mesh not in host.parts["meshes"].allocation.offers:
            host.parts["meshes"].allocation.offer(self.mesh)
            host.parts["meshes"].transfers.send(self.mesh, self.layout, MemoryOrigin(self.archive))
        else:
            self.outcome.note(sending_state(host, self.mesh), now)
            if not self.outcome.has_ended and now > self.begins_at + self._limit:
                self.outcome.time_out(self._limit)
            if self.outcome.has_ended:
                self.ended_at = now
                host.parts["meshes"].transfers.end(self.mesh, is_over=self.outcome.error is None)


class Releases(Stepping):
    step = 0.1

    def __init__(self, seed, has_sends=True):
        super().__init__(seed, FAULTS, MOST_LOSS, MOST_DRIFT)
        draw, self.network = self._draw, Network(self.weather, seed)
        receivers = [f"r{number}" for number in range(draw.choice([2, 3, 4]))]
        names = [*SENDERS, *receivers]
        self.coordinator = draw.choice(names)
        self.uplinks = {name: Wire(draw.uniform(2e6, 6e6)) for name in names}
        self._declared = {name: wire.capacity for name, wire in self.uplinks.items()}
        self.network.fabric = Fabric(self.uplinks, {(a, b): [a] for a, b in permutations(names, 2)})
        self._folder, self._versions = TemporaryDirectory(prefix="overlayd-"), {}
        self.disks = {
            name: Disk(Path(self._folder.name, name), self.version(), self._versions) for name in receivers
        }
        self.sends, self._killed = [], {}
        # A coordinator that restarts forgets the hosts that it had lost.
        self._knows_all = True
        for name in names:
            self._start(name)
        self.expose()
        self.run_until(2)
        while not all(self._is_known(name) for name in receivers):
            self.run_until(self.time + self.step)
        for _ in range(draw.randint(2, 4) if has_sends else 0):
            is_repeat = self.sends and draw.random() < 0.2
            begins_at = self.time + draw.choice([0, draw.uniform(0, SENDS_BEGIN_WITHIN)])
            files = self.sends[-1].files if is_repeat else self.version()
            self.send(files, begins_at, draw.choice([draw.uniform(0.5, 4), 30, 30, 30]))

    def settle(self, limit=HEALING_LIMIT):
        """The seconds that a last send took."""
        try:
            self.finish_sends()
            for disk in self.disks.values():
                disk.mishap = None
            send = self.send(self.version(), self.time, limit, least=len(self.disks))
            self.finish_sends()
            if send.outcome.error:
                raise Unsettled(f"after the last fault, {send.outcome.error}: {send.outcome.receivers}")
            return send.ended_at - send.begins_at
        finally:
            self.close()

    def close(self):
        for disk in self.disks.values():
            disk.crash()
        self._folder.cleanup()

    def tally(self):
        return sum(disk.checks for disk in self.disks.values()), 0

    def crash(self, name):
        self.network.crash(name)
        self._knows_all &= name != self.coordinator
        if name in self.disks:
            self.disks[name].crash()

    def restart(self, name, snapshot=None):
        self._start(name, snapshot)
        self.unsettle(name)

    def _is_known(self, name):
        member = self.network.hosts[self.coordinator].coordinator.roster.members.get(name)
        return member is not None and member.profile.takes_part

    def version(self):
        draw, files = self._draw, {"release": None}
        for name in sorted(draw.sample(FILES, draw.randint(4, len(FILES)))):
            files[name.rpartition("/")[0]] = None
            files[name] = draw.randbytes(draw.choice([0, 10, 3000, 70_000]))
        return files

    def send(self, files, begins_at, limit, least=None, source=None):
        source = source or self._draw.choice(SENDERS)
        send = Send(source, f"send-{len(self.sends)}", files, begins_at, limit, least)
        self.sends.append(send)
        self._versions[send.layout] = files
        self.story.append(f"{begins_at:.3f} s: {send.source} begins {send.mesh}, for up to {limit:.1f} s")
        return send

    def finish_sends(self):
        while self._killed or any(send.ended_at is None for send in self.sends):
            self.run_until(self.time + self.step)
        self.run_until(self.time + 2 * END_PATIENCE)

    def _start(self, name, snapshot=None):
        join = () if name == self.coordinator else (address_of(self.coordinator),)
        settings = HostSettings(name, (bytes(32),), name, PORT, join, uplink=self._declared[name])
        self.network.start(
            replace(settings, coordinator_config=CoordinatorConfig(snapshot=snapshot, discover="streams"))
        )
        if disk := self.disks.get(name):
            disk.restart()
            self.network.act(name, lambda host: host.parts["meshes"].transfers.accept(disk.open))

    def _step(self):
        for name in [name for name, back_at in self._killed.items() if back_at <= self.time]:
            del self._killed[name]
            self.restart(name)
        for name in self.running():
            if name in self.disks and not self.disks[name].work():
                self.crash(name)
                self._killed[name] = self.time + self._draw.choice([0.2, 2, 7])
                self.story.append(f"{self.time:.3f} to {self._killed[name]:.3f} s: {name} is killed")
            else:
                self.network.act(name, self._serve)

    def _serve(self, host):
        for send in self.sends:
            if send.source == host.name and send.begins_at <= self.time:
                had_ended = send.outcome.has_ended
                send.serve(host, self.time)
                for name, receiver in send.outcome.receivers.items():
                    if receiver["status"] == "done" and send.layout not in self.disks[name].history:
                        raise Mixed(f"{name} says that it has {send.mesh}, and never had")
                if send.outcome.has_ended and not had_ended:
                    self.story.append(
                        f"{self.time:.3f} s: {send.mesh} ends: {send.outcome.error or 'success'}"
                    )
                    self._judge(send)

    def _judge(self, send):
        statuses = {name: receiver["status"] for name, receiver in send.outcome.receivers.items()}
        if send.outcome.error is None and self._knows_all and statuses.keys() != self.disks.keys():
            raise Mixed(f"{send.mesh} has succeeded without {sorted(self.disks.keys() - statuses.keys())}")
        for name, status in statuses.items():
            disk = self.disks[name]
            if name in self.network.hosts:
                disk.check()
            is_overwritten = status == "done" and not send.files.items() <= disk.files.items()
            if is_overwritten and self._has_kept_in_touch(name, send):
                raise Mixed(f"{send.mesh} was overwritten at {name} before it had ended")

    def _has_kept_in_touch(self, name, send):
        """One that has restarted, or was evicted, no longer holds the names for this send."""
        host = self.network.hosts.get(name)
        reception = host and host.parts["meshes"].transfers.contents.get(send.mesh)
        return reception and reception.status == "done"
