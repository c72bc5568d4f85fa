import pytest

from benchmarks.random_meshes import random_mesh
from overlayd.config.loader import load_scenario
from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from tests.meshes.cases import assert_optimal, edge_rates, guard_limits
from tests.overlays import CONFIGS, cut, near


def assert_quiet(simulation):
    before = simulation.sent_messages
    simulation.run_until(simulation.time + 1)
    assert simulation.sent_messages == before


@pytest.mark.parametrize("limits", ["edges", "hosts", "both"])
@pytest.mark.parametrize("rate", [None, 0.3e6])
def test_each_problem_is_solved_and_then_quiet(rate, limits):
    simulation = Simulation(random_mesh(8, 0, limits, rate))
    simulation.run_until(1)
    assert_optimal(simulation)
    assert_quiet(simulation)


def test_limits_hold_while_messages_are_lost():
    conditions = Conditions(jitter=0.005, loss=0.1, duplication=0.05)
    simulation = guard_limits(Simulation(random_mesh(6, 0, "both"), None, conditions))
    simulation.run_until(1.5)
    assert_optimal(simulation)


def test_meshes_and_a_flow_share_uplinks():
    simulation = guard_limits(Simulation(load_scenario(CONFIGS / "mesh.yaml")))
    simulation.run_until(4.9)
    assert_optimal(simulation, 0.01)
    simulation.run_until(9)
    assert_optimal(simulation, 0.01)
    assert_quiet(simulation)


def test_two_meshes_share_a_link_by_weight():
    edges = [{"from": "a", "to": "b", "route": ["wan"]}, {"from": "a", "to": "c", "route": ["wan"]}]
    meshes = {
        "light": {"source": "a", "edges": edges},
        "heavy": {"source": "a", "edges": [*edges, {"from": "b", "to": "c"}], "utility": {"weight": 3}},
    }
    simulation = guard_limits(
        Simulation(make_scenario({"links": {"wan": {"capacity": 8e6}}, "meshes": meshes}))
    )
    simulation.run_until(2)
    state = simulation.state()
    assert {name: mesh["rate"] for name, mesh in state["meshes"].items()} == near(
        {"light": 1e6, "heavy": 6e6}, 0.01
    )
    assert state["links"]["wan"]["price"] == near(0.5, 0.01)


def test_a_crash_is_planned_around_without_the_coordinator():
    flows = {"aside": {"from": "boss", "to": "other", "max_rate": 1e6}}
    simulation = Simulation(random_mesh(7, 0, "hosts", flows=flows))
    simulation.run_until(1)
    for name in (simulation.coordinator, "h2"):
        simulation.crash(name)
        simulation.situation.crashed.add(name)
    simulation.run_until(3)
    assert_optimal(simulation, 0.05)
    # By now the dead host's grants on the others' downlinks have lapsed.
    simulation.run_until(6.5)
    assert_optimal(simulation)
    assert simulation.state()["meshes"]["m"]["unreached"] == ["h2"]


def test_an_edge_that_is_cut_is_left_out_until_it_is_back():
    edges = [{"from": a, "to": b, "capacity": 1e6} for a, b in ("sa", "sb", "ab", "ba")]
    simulation = Simulation(make_scenario({"meshes": {"m": {"source": "s", "edges": edges}}}))
    cut(simulation, ("a", "b"))
    simulation.run_until(3.5)
    rates = edge_rates(simulation.meshes()["m"])
    assert rates == near({("s", "a"): 1e6, ("s", "b"): 1e6, ("a", "b"): 0, ("b", "a"): 0})
    cut(simulation)
    simulation.run_until(5.5)
    assert simulation.meshes()["m"]["rate"] == near(2e6)


def test_events_stop_a_mesh_and_change_its_capacities():
    events = [
        {"at": 1, "link": "uplink:s", "capacity": 0.3e6},
        {"at": 2, "stop": "m"},
        {"at": 3, "start": "m"},
    ]
    simulation = Simulation(random_mesh(5, 0, "hosts", events=events))
    for time, rate in ((1.5, 0.3e6), (2.5, None), (3.5, 0.3e6)):
        simulation.run_until(time)
        assert simulation.meshes().get("m", {}).get("rate") == (rate and near(rate))


def test_a_fixed_rate_that_a_crash_leaves_no_room_for_names_the_limit():
    edges = [{"from": a, "to": b, "capacity": 1e6} for a, b in ("sa", "sb", "ab", "ba")]
    mesh = {"source": "s", "goal": "cost", "rate": 2e6, "edges": edges}
    simulation = Simulation(make_scenario({"meshes": {"m": mesh}, "events": [{"at": 1, "crash": "b"}]}))
    simulation.run_until(0.9)
    assert simulation.meshes()["m"]["rate"] == near(2e6, 0.0005)
    simulation.run_until(4)
    reason = simulation.state()["meshes"]["m"]["reason"]
    assert reason == "only 1.00 Mbit/s of 2.00 Mbit/s can reach every host; too narrow: 's' to 'a'"


def test_filler_fills_each_edge_to_its_rate():
    simulation = Simulation(random_mesh(4, 0, "hosts"), test_traffic=True)
    simulation.run_until(3)
    for name in ("h1", "h2", "h3"):
        meters = [
            edge.meter
            for edge in simulation.network.hosts[name].parts["meshes"].allocation.edges["m"].incoming.values()
        ]
        received = sum(8 * meter.bytes_per_second(simulation.network.now) for meter in meters)
        assert received == near(simulation.meshes()["m"]["rate"], 0.03)


def test_a_mesh_whose_only_limit_crashes_carries_on():
    edges = [{"from": "s", "to": "a"}, {"from": "a", "to": "b", "capacity": 1e6}]
    events = [{"at": 0.5, "crash": "b"}]
    simulation = Simulation(
        make_scenario({"meshes": {"m": {"source": "s", "edges": edges}}, "events": events})
    )
    simulation.run_until(3)
    assert simulation.meshes()["m"]["rate"] == near(10e9)
