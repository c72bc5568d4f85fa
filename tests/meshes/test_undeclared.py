"""Files over links of which the hosts are told nothing. Rates are in Mbit/s."""

from itertools import permutations

import pytest

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions
from tests.measurement.cubic import Transfer
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.simulated import Overlay

UPLINKS = {"s": 4.0, "a": 2.0, "b": 1.0, "c": 1.0, "d": 0.5}
BEST = 2.125


class Shipment(Overlay):
    """`others` has downlinks such as `>a`, and paths such as `s>a`."""

    def __init__(self, seconds, best=BEST, round_trip=0.08, others=None):
        super().__init__(Conditions(latency=round_trip / 2), 0, CoordinatorConfig(discover="streams"))
        wires = self.wires = {name: Wire(rate * 1e6) for name, rate in (UPLINKS | (others or {})).items()}
        routes = {
            (a, b): [name for name in (a, f"{a}>{b}", f">{b}") if name in wires]
            for a, b in permutations(UPLINKS, 2)
        }
        self.network.fabric = Fabric(wires, routes)
        self.seconds, self.content = seconds, bytes(round(seconds * best * 125_000))
        self.disks = {name: MemoryDisk() for name in UPLINKS if name != "s"}
        self.start("s")
        for name, disk in self.disks.items():
            self.start(name)
            self.network.act(name, lambda host, disk=disk: host.parts["meshes"].transfers.accept(disk.open))
        self.run(1.5)
        self.network.act("s", self._send)

    def _send(self, host):
        host.parts["meshes"].allocation.offer("m")
        host.parts["meshes"].transfers.send("m", layout_of(self.content), MemoryOrigin(self.content))

    def share_of_optimum(self):
        taken = self.run_until(lambda: all(disk.result for disk in self.disks.values()))
        assert all(disk.result == self.content for disk in self.disks.values())
        return self.seconds / taken

    def dropped_share(self):
        wires = self.wires.values()
        return sum(wire.dropped_bytes for wire in wires) / sum(wire.carried_bytes for wire in wires)

    def uplink(self, name):
        return self.hosts[name].measurer.estimators[f"uplink:{name}"].capacity


@pytest.mark.parametrize("round_trip", [0.001, 0.08])
def test_a_file_fills_unequal_uplinks(round_trip):
    shipment = Shipment(15, round_trip=round_trip)
    assert shipment.share_of_optimum() > 0.84
    assert shipment.dropped_share() < 0.005


def test_a_narrow_downlink_sets_the_rate():
    assert Shipment(15, best=1.2, others={">b": 1.2}).share_of_optimum() > 0.75


def test_a_slow_pair_is_not_taken_for_a_slow_uplink():
    assert Shipment(15, others={"s>a": 0.4}).share_of_optimum() > 0.75


def test_an_uplink_is_followed_down_and_up_again():
    shipment = Shipment(30)
    shipment.run(2)
    shipment.wires["a"].capacity = 0.8e6
    shipment.run(5)
    assert 0.6 < shipment.uplink("a") < 0.9
    shipment.wires["a"].capacity = 2e6
    shipment.run(8)
    assert 1.6 < shipment.uplink("a") < 2.3


def test_a_file_shares_an_uplink_with_tcp():
    shipment = Shipment(30)
    shipment.run(2)
    Transfer(shipment.network, shipment.wires["s"], 0.06)
    shipment.run(4)
    edges = shipment.hosts["s"].parts["meshes"].allocation.edges["m"].outgoing.values()
    before = sum(edge.sent_bytes for edge in edges)
    shipment.run(10)
    assert 0.4 < (sum(edge.sent_bytes for edge in edges) - before) / 10 / 125_000 / UPLINKS["s"] < 0.85
