from collections import Counter, defaultdict
from itertools import combinations, count, permutations

from overlayd.cluster.planner import CoordinatorConfig
from overlayd.cluster.snapshot import SNAPSHOT
from overlayd.config.scenario.meshes import reachable
from overlayd.meshes.data import edges
from overlayd.meshes.planner.neighbours import Neighbourhood
from overlayd.sim.fabric import Fabric, Wire
from overlayd.sim.network import Conditions
from tests.meshes.swarm import MemoryDisk, MemoryOrigin, layout_of
from tests.overlays import near
from tests.simulated import COORDINATOR, Overlay

UPLINKS = {"s": 2e6, "a": 1e6, "b": 0.5e6, "c": 0.25e6}
BEST = 1.25


class Swarm(Overlay):
    def __init__(self, is_declared=True, **settings):
        super().__init__(**settings)
        for name, uplink in UPLINKS.items():
            self.join(name, uplink if is_declared else None)
        self.network.act("s", lambda host: host.parts["meshes"].allocation.offer("m"))
        self.run_until(
            lambda: all("m" in self.hosts[name].parts["meshes"].allocation.members for name in UPLINKS)
        )

    def join(self, name, uplink):
        self.start(name, uplink=uplink)
        self.network.act(name, lambda host: host.parts["meshes"].allocation.take_part(True))

    def part(self, name):
        return self.hosts[name].parts["meshes"].allocation.parts["m"]

    def flood(self):
        """Every edge sends numbered units. Returns the numbers that arrive, by edge."""
        numbers, arrived = defaultdict(count), defaultdict(list)

        def attach(host):
            part, name = host.parts["meshes"].allocation.parts["m"], host.name
            part.supply = lambda to, room: next(numbers[name, to]).to_bytes(4).ljust(room, b".")
            part.deliver = lambda sender, units: arrived[sender, name].extend(
                int.from_bytes(u[:4]) for u in units
            )
            for neighbour in part.outbound:
                part.wake(neighbour)

        for name in UPLINKS:
            self.network.act(name, attach)
        return arrived


def test_the_trees_span_the_hosts_and_add_up_to_the_edge_rates():
    swarm = Swarm()
    swarm.run(1)
    source, carried = swarm.part("s"), Counter()
    assert source.rate == near(BEST, 0.005)
    assert sorted(source.receivers) == ["a", "b", "c"]
    for tree, share in source.weights.items():
        pairs = [(name, child) for name in UPLINKS for child in swarm.part(name).stripes[tree]]
        assert len(pairs) == 3 and len(reachable("s", pairs)) == 4
        carried.update(dict.fromkeys(pairs, share * source.rate))
    for sender in UPLINKS:
        for receiver, rate in swarm.part(sender).outbound.items():
            assert rate == near(carried[sender, receiver]) == swarm.part(receiver).inbound[sender]


def test_units_arrive_in_order_in_spite_of_loss():
    swarm = Swarm(conditions=Conditions(loss=0.03))
    swarm.run(1)
    arrived = swarm.flood()
    swarm.run(2)
    assert all(numbers == list(range(len(numbers))) for numbers in arrived.values())
    packets = sum(map(len, arrived.values()))
    assert 0.85 < packets * 1480 * 8 / (2 * sum(UPLINKS.values())) < 1.02


def test_what_a_late_repair_releases_is_handed_on_over_several_turns(monkeypatch):
    monkeypatch.setattr(edges, "LEAST_TURN", 4)
    swarm, turns = Swarm(conditions=Conditions(latency=0.05, loss=0.03)), []
    swarm.run(2)
    arrived = swarm.flood()
    note = swarm.part("a").deliver
    swarm.part("a").deliver = lambda sender, units: (turns.append(len(units)), note(sender, units))
    swarm.run(3)
    assert max(turns) == 4
    assert all(numbers == list(range(len(numbers))) for numbers in arrived.values())


def test_a_withdrawn_mesh_leaves_its_links_to_another():
    swarm = Swarm()
    swarm.network.act("s", lambda host: host.parts["meshes"].allocation.offer("other"))
    swarm.run(1.5)
    assert swarm.part("s").rate == near(BEST / 2, 0.02)
    swarm.network.act("s", lambda host: host.parts["meshes"].allocation.withdraw("m"))
    swarm.run(1.5)
    assert not any("m" in swarm.hosts[name].parts["meshes"].allocation.parts for name in UPLINKS)
    assert swarm.hosts["s"].parts["meshes"].allocation.parts["other"].rate == near(BEST, 0.01)
    swarm.network.act("s", lambda host: host.parts["meshes"].allocation.offer("m"))
    swarm.run(1.5)
    assert swarm.part("s").rate == near(BEST / 2, 0.02)


def test_a_taken_name_is_refused_until_it_is_withdrawn():
    swarm = Swarm()
    swarm.network.act("a", lambda host: host.parts["meshes"].allocation.offer("m", rate=0.1))
    swarm.run(0.3)
    assert swarm.hosts["a"].parts["meshes"].allocation.refusal("m") == "host 's' offers it already"
    swarm.network.act("s", lambda host: host.parts["meshes"].allocation.withdraw("m"))
    swarm.run(1)
    assert (swarm.part("s").source, swarm.part("a").rate) == ("a", near(0.1))


def test_a_restarted_coordinator_keeps_the_neighbours():
    swarm = Swarm()
    for name in "defg":
        swarm.join(name, 1e6)
    swarm.run(0.5)
    swarm.network.act("a", lambda host: host.parts["meshes"].allocation.take_part(False))
    swarm.run(0.5)
    before = swarm.hosts["s"].member.share.meshes["m"].graph.edges
    saved = SNAPSHOT.validate_json(SNAPSHOT.dump_json(swarm.coordinator.snapshot()))
    swarm.network.crash(COORDINATOR)
    swarm.start(COORDINATOR, coordinator_config=CoordinatorConfig(snapshot=saved))
    swarm.run_until(lambda: swarm.coordinator.plans)
    after = swarm.coordinator.share_sender.sent["s"][1].meshes["m"].graph.edges
    assert [(e.sender, e.receiver) for e in after] == [(e.sender, e.receiver) for e in before]


def test_a_mesh_whose_hosts_all_declare_their_uplinks_is_taken_at_its_word():
    swarm = Swarm(coordinator_config=CoordinatorConfig(discover="streams"))
    swarm.network.act("s", lambda host: host.parts["meshes"].allocation.offer("m"))
    swarm.run(1)
    assert swarm.part("c").rate > 0
    assert not any(host.measurer.monitors for host in swarm.hosts.values())


def test_a_file_leaves_room_for_control_messages_on_the_uplinks_that_it_fills():
    swarm, content = Swarm(), bytes(2_000_000)
    wires = {name: Wire(uplink) for name, uplink in UPLINKS.items()}
    swarm.network.fabric = Fabric(wires, {(a, b): [a] for a, b in permutations(swarm.hosts, 2) if a in wires})
    for name in "abc":
        swarm.network.act(name, lambda host: host.parts["meshes"].transfers.accept(MemoryDisk().open))
    swarm.network.act(
        "s", lambda host: host.parts["meshes"].transfers.send("m", layout_of(content), MemoryOrigin(content))
    )
    swarm.run(2)
    before = {name: wire.carried_bytes for name, wire in wires.items()}
    swarm.run(6)
    for name, wire in wires.items():
        assert 0.95 < 8 * (wire.carried_bytes - before[name]) / 6 / wire.capacity < 0.999
        assert not wire.dropped_bytes
    swarm.network.act("s", lambda host: host.parts["meshes"].transfers.drop("m"))
    swarm.run(1)
    assert swarm.part("s").rate == near(BEST, 0.005)


def test_uplinks_that_nobody_declares_are_measured():
    swarm = Swarm(is_declared=False, coordinator_config=CoordinatorConfig(discover="streams"))
    wires = {name: Wire(uplink) for name, uplink in UPLINKS.items()}
    swarm.network.fabric = Fabric(wires, {(a, b): [a] for a, b in permutations(UPLINKS, 2)})
    arrived = swarm.flood()
    swarm.run(6)
    arrived.clear()
    dropped = sum(wire.dropped_bytes for wire in wires.values())
    swarm.run(10)
    room = 10 * sum(UPLINKS.values()) / 8
    assert sum(map(len, arrived.values())) * 1480 > 0.75 * room
    assert sum(wire.dropped_bytes for wire in wires.values()) - dropped < 0.01 * room


def test_neighbours_outlast_any_two_departures_again_and_again():
    hosts, neighbourhood = [f"h{number}" for number in range(16)], Neighbourhood("h0")
    while len(hosts) > 4:
        neighbourhood.follow(dict.fromkeys(hosts), lambda *_: False)
        pairs = list(neighbourhood.pairs())
        assert len(pairs) == len(set(pairs)) <= 8 * len(hosts)
        for gone in combinations(hosts[1:], 2):
            left = [pair for pair in pairs if not set(pair) & set(gone)]
            assert len(reachable("h0", left)) == len(hosts) - 2
        del hosts[1:4]


def test_hosts_that_only_dial_out_are_given_neighbours_that_listen():
    hosts, neighbourhood = ["s", *(f"hidden{n}" for n in range(8)), "open1", "open2"], Neighbourhood("s")

    def is_cut_off(one, other):
        return one.startswith("hidden") and other.startswith("hidden")

    for _ in range(5):
        neighbourhood.follow(dict.fromkeys(hosts), is_cut_off)
    working = Counter(
        receiver for sender, receiver in neighbourhood.pairs() if not is_cut_off(sender, receiver)
    )
    assert min(working[host] for host in hosts[1:]) >= 2


def test_a_measured_mesh_follows_a_lower_fixed_rate():
    swarm = Swarm(coordinator_config=CoordinatorConfig(discover="all"))
    for rate in (0.5, 0.2):
        swarm.network.act("s", lambda host, rate=rate: host.parts["meshes"].allocation.offer("m", rate=rate))
        swarm.run(1)
        assert sum(swarm.part("c").inbound.values()) == near(rate)


def test_a_source_that_was_cut_off_from_all_does_not_become_its_own_receiver():
    hosts, neighbourhood = ["s", *"abcdefg"], Neighbourhood("s")
    neighbourhood.follow(dict.fromkeys(hosts), lambda *_: False)
    neighbourhood.follow(dict.fromkeys(hosts), lambda *pair: "s" in pair)
    assert neighbourhood.chosen["s"]
    assert {receiver for _, receiver in neighbourhood.pairs()} == set("abcdefg")
