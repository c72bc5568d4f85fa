"""Random overlays on bad networks. A failure names its seed, which replays it exactly."""

import random

import pytest

from overlayd.config.host.controller import ControlSettings
from overlayd.config.scenario.checks import make_scenario
from overlayd.sim.network import Conditions
from overlayd.sim.simulation import Simulation
from overlayd.solver.generate import random_scenario
from tests.overlays import assert_optimal, guard_capacities

ROUGH = Conditions(latency=0.01, jitter=0.009, loss=0.1, duplication=0.1)


def random_overlay(seed):
    choose = random.Random(seed)
    least = 10 ** choose.uniform(3, 10)
    return random_scenario(
        choose.randint(3, 12),
        seed,
        trees=choose.randint(1, 2),
        unicast_flows=choose.randint(0, 3),
        domains=2,
        routers_per_domain=4,
        capacity_range=(least, least * choose.choice([3, 100])),
        min_rate=choose.choice([0, least / 40]),
        max_rate=choose.choice([None, least]),
        mixed_utilities=choose.random() < 0.5,
        weight_range=(0.5, 5),
    )


def with_random_events(scenario, seed):
    choose = random.Random(seed)
    flow, host = choose.choice(list(scenario.flows)), choose.choice(scenario.host_names)
    link, capacity = choose.choice(list(scenario.capacities.items()))
    first, second, third = (sorted(choose.uniform(0, 4) for _ in range(2)) for _ in range(3))
    events = [
        {"at": first[0], "stop": flow},
        {"at": first[1], "start": flow},
        {"at": second[0], "crash": host},
        {"at": second[1], "restart": host},
        {"at": 5 + third[0], "link": link, "capacity": capacity * choose.choice([0.7, 5])},
    ]
    return make_scenario(scenario.model_dump(by_alias=True, exclude_defaults=True) | {"events": events})


def check_run(seed, scenario):
    control = ControlSettings(owner=("sender", "receiver")[seed % 2])
    simulation = guard_capacities(Simulation(scenario, control, ROUGH, seed))
    simulation.run_until(12 + (scenario.events[-1].at if scenario.events else 0))
    assert_optimal(simulation)


@pytest.mark.parametrize("seed", range(12))
def test_capacities_hold_at_every_event_and_the_result_is_the_optimum(seed):
    check_run(seed, random_overlay(seed))


@pytest.mark.parametrize("seed", range(100, 112))
@pytest.mark.long
def test_the_same_holds_through_stops_crashes_and_capacity_changes(seed):
    check_run(seed, with_random_events(random_overlay(seed), seed))


@pytest.mark.parametrize("seed", range(200, 203))
def test_classic_keeps_capacities_even_with_a_step_that_makes_it_swing(seed):
    control = ControlSettings(algorithm="classic", step=1000)
    simulation = guard_capacities(Simulation(random_overlay(seed), control, ROUGH, seed))
    simulation.run_until(1)
    assert any(simulation.rates().values())


def test_equal_seeds_give_equal_runs_and_others_do_not():
    def run(seed):
        simulation = Simulation(with_random_events(random_overlay(1), 1), conditions=ROUGH, seed=seed)
        datagrams = []
        simulation.network.filter = lambda *datagram: datagrams.append(datagram) or True
        return [simulation.rates() for _ in simulation.samples(5)], datagrams

    first = run(7)
    assert run(7) == first
    assert run(8)[0] != first[0]
