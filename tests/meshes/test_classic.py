import random

import pytest
from scipy.optimize import linprog

from benchmarks.in_step import pulses, steps_of
from benchmarks.random_meshes import random_mesh
from overlayd.config.host.controller import ControlSettings
from overlayd.meshes.pricing.classic import codec
from overlayd.meshes.pricing.classic.auction import auction
from overlayd.meshes.pricing.classic.program import Standing, program
from overlayd.meshes.pricing.classic.rounds import UNLIMITED
from overlayd.session.channel import MESSAGE_ROOM
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from overlayd.solver.blocks.meshes import Spread, mesh_cost
from overlayd.solver.solver import solve
from overlayd.wire.codec import encode_message
from overlayd.wire.messages.mesh_classic import PULSE_BYTES, Pulse
from tests.mesh_cases import carried, with_mesh

CLASSIC = ControlSettings(algorithm="classic")


def run_in_step(steps, programs, most=30_000):
    running = pulses(steps, programs)
    try:
        for _ in range(most):
            next(running)
    except StopIteration as end:
        return end.value


def computed(scenario, standings=None, most=30_000):
    steps = steps_of(scenario)
    standings = standings or {host: Standing() for host in steps}
    run_in_step(steps, {host: program(step, standings[host]) for host, step in steps.items()}, most)
    edges = {(host, to): rate for host, own in standings.items() for to, rate in own.outbound.items()}
    return Spread(standings["s"].rate, edges), standings


@pytest.mark.parametrize("seed", range(5))
def test_push_relabel_is_exact_and_sends_nobody_too_much(seed):
    scenario = random_mesh(14, seed, "edges")
    best = carried({edge.pair: edge.capacity for edge in scenario.meshes["m"].edges})[0]
    spread, _ = computed(scenario)
    assert (spread.rate, *carried(spread.edges)) == (best, best, best)


@pytest.mark.parametrize(
    ("limits", "rate", "share"),
    [("both", None, 0.95), ("edges", 4e5, 0.9), ("both", 4e5, 0.85)],
)
def test_the_subgradient_methods_come_close_within_every_limit(limits, rate, share):
    scenario = random_mesh(6, 3, limits, rate)
    spec, best = scenario.meshes["m"], solve(scenario).meshes["m"]
    spread, _ = computed(scenario, most=6000 if rate else 3000)
    assert carried(spread.edges) == (spread.rate, spread.rate)
    assert spread.rate >= (rate or share * best.rate)
    assert not rate or share * mesh_cost(spec, spread) <= mesh_cost(spec, best)
    assert all(spread.edges.get(edge.pair, 0) <= (edge.capacity or UNLIMITED) for edge in spec.edges)
    for name, most in scenario.capacities.items():
        assert sum(spread.edges.get(e.pair, 0) for e in spec.edges if name in scenario.resources(e)) <= most


def test_a_new_computation_starts_where_the_last_one_ended():
    scenario = random_mesh(6, 3, "hosts")
    cold = computed(scenario, most=90)[0].rate
    spread, standings = computed(scenario, most=2000)
    standings["s"].rate = 0
    assert computed(scenario, standings, most=90)[0].rate >= spread.rate > 1.05 * cold


@pytest.mark.parametrize("seed", range(5))
def test_the_auction_solves_the_transportation_problem(seed):
    pick, pairs = random.Random(seed), [(a, b) for a in "sabc" for b in "abc" if a != b]
    hosts = {host: {"uplink": pick.randint(50, 150), "downlink": pick.randint(50, 150)} for host in "sabc"}
    scenario = with_mesh({pair: {} for pair in pairs}, hosts=hosts)
    worths, steps = {pair: pick.randint(100, 1000) for pair in pairs}, steps_of(scenario)

    def bidding(host, step):
        yield from step.measure()
        own = {a: worth for (a, b), worth in worths.items() if b == host}
        return (yield from auction(step, own, dict.fromkeys(own, 80)))

    won = run_in_step(steps, {host: bidding(host, step) for host, step in steps.items()})
    rates = [won[b].get(a, 0) for a, b in pairs]
    rows = [
        [name in scenario.resources(e) for e in scenario.meshes["m"].edges] for name in scenario.capacities
    ]
    limits = list(scenario.capacities.values())
    best = -linprog([-worth for worth in worths.values()], rows, limits, bounds=(0, 80)).fun
    assert sum(rate * worth for rate, worth in zip(rates, worths.values(), strict=True)) >= 0.97 * best
    for row, most in zip(rows, limits, strict=True):
        assert sum(rate for rate, is_used in zip(rates, row, strict=True) if is_used) <= most


def test_a_long_note_fits_frames_and_a_malformed_one_is_refused():
    payload, name = {-number: 2**50 + number for number in range(1000)}, "n" * 100
    pieces = codec.split(payload, PULSE_BYTES - 2 * len(name))
    parts = {
        n: Pulse(name, name, 1, n, len(pieces), 2**40, 2**40, 2**40, data) for n, data in enumerate(pieces)
    }
    assert max(len(encode_message(part)) for part in parts.values()) <= MESSAGE_ROOM
    assert codec.join(parts) == payload
    with pytest.raises(ValueError, match="malformed"):
        codec.join({0: parts[0]._replace(data=b"\x92\x01\xa1x")})


def test_hosts_follow_a_crash_and_a_restart_over_a_bad_network_and_then_fall_quiet():
    widths = {"sa": 3, "sb": 1, "sc": 2, "ab": 2, "ac": 2, "bc": 1, "cb": 1, "ad": 3}
    scenario = with_mesh(
        {pair: {"capacity": width * 1e6} for pair, width in widths.items()},
        events=[{"at": 4, "crash": "a"}, {"at": 9, "restart": "a"}],
    )
    simulation = Simulation(scenario, CLASSIC, Conditions(0.01, 0.008, 0.05, 0.1), 1)
    for time, rate in ((3.9, 3e6), (8.9, 2e6), (15, 3e6)):
        simulation.run_until(time)
        state = simulation.meshes()["m"]
        used = {(edge["from"], edge["to"]): edge["rate"] for edge in state["edges"] if edge["rate"]}
        assert (state["rate"], *carried(used)) == pytest.approx((rate, rate, rate))
    assert not any(
        host.parts["meshes"].allocation.members["m"].allocator.is_running
        for host in simulation.network.hosts.values()
    )


def test_a_stream_of_nine_tenths_of_the_rate_arrives_whole_over_the_computed_edges():
    edges = {pair: {"capacity": 3e5, "cost": 1} for pair in ("sa", "sb", "ab", "ba", "ac", "bc")}
    simulation = Simulation(with_mesh(edges, 5e5), CLASSIC)
    network, sent = simulation.network, [number.to_bytes(2) * 600 for number in range(140)]
    for name in "abc":
        network.act(name, lambda host: host.parts["meshes"].transfers.listen("m"))
    network.act("s", lambda host: host.parts["meshes"].transfers.cast("m", 1.0))
    simulation.run_until(1.5)
    for datagram in sent:
        network.act("s", lambda host, datagram=datagram: host.parts["meshes"].transfers.feed("m", [datagram]))
        simulation.run_until(simulation.time + 8 * len(datagram) / 4.5e5)
    simulation.run_until(simulation.time + 0.5)
    for name in "abc":
        assert [
            got for _, batch in network.hosts[name].parts["meshes"].transfers.deliveries for got in batch
        ] == sent
