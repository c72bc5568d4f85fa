import pytest

from overlayd.pricing.grants import apportion
from overlayd.sim.simulation import Simulation
from tests.overlays import assert_optimal, cut, guard_capacities, near, scenario

EQUAL = {"a": 1.0, "b": 1.0}
NO_FLOORS = {"a": 0.0, "b": 0.0}


def test_spare_capacity_is_shared_equally():
    assert apportion(8, {"a": 1, "b": 3}, NO_FLOORS, EQUAL) == pytest.approx({"a": 3, "b": 5})


def test_only_what_lies_above_the_floors_is_cut():
    assert apportion(6, {"a": 4, "b": 8}, {"a": 4, "b": 0}, EQUAL) == pytest.approx({"a": 4, "b": 2})


def test_floors_that_do_not_fit_shrink_together():
    assert apportion(3, {"a": 4, "b": 8}, {"a": 4, "b": 2}, EQUAL) == pytest.approx({"a": 2, "b": 1})


def test_the_flow_that_is_worth_less_gives_way():
    shares = apportion(9, {"a": 5, "b": 5}, NO_FLOORS, {"a": 1000.0, "b": 1.0})
    assert shares == pytest.approx({"a": 5, "b": 4}, abs=0.01)
    assert sum(shares.values()) <= 9 * (1 + 1e-12)


def two_owners_on_one_link(*events):
    """`a` is the delegate of `shared`, and `root` coordinates."""
    flows = {"r": ("root", "x", ["own"]), "fa": ("a", "x", ["shared"]), "fb": ("b", "y", ["shared"])}
    simulation = guard_capacities(Simulation(scenario({"own": 1, "shared": 8}, flows, events=events)))
    simulation.run_until(1)
    assert "shared" in simulation.network.hosts["a"].controller.links
    return simulation


@pytest.mark.parametrize("pairs", [[("a", "b")], [("b", "a")], [("a", "b"), ("b", "a")]])
def test_an_owner_out_of_contact_falls_back_before_its_share_is_given_away(pairs):
    simulation = two_owners_on_one_link()
    cut(simulation, *pairs)
    simulation.run_until(3)
    assert simulation.rates() == near({"r": 1e6, "fa": 4e6, "fb": 4e6})
    simulation.run_until(8)
    assert simulation.rates()["fb"] == near(1e6)
    if ("b", "a") in pairs:
        assert simulation.rates()["fa"] == near(7e6)
    cut(simulation)
    simulation.run_until(11)
    assert_optimal(simulation)


def test_an_ended_flow_keeps_its_grant_until_its_owner_has_heard():
    simulation = two_owners_on_one_link({"at": 1.5, "stop": "fb"})
    cut(simulation, ("root", "b"), ("a", "b"))
    simulation.run_until(3)
    assert simulation.rates() == near({"r": 1e6, "fa": 4e6, "fb": 4e6})
    cut(simulation)
    simulation.run_until(5)
    assert simulation.rates() == near({"r": 1e6, "fa": 8e6})


def test_a_restarted_delegate_grants_nothing_until_it_knows_what_is_held():
    simulation = two_owners_on_one_link()
    cut(simulation, ("a", "b"), ("b", "a"))
    simulation.crash("a")
    simulation.restart("a")
    simulation.run_until(3)
    assert simulation.rates() == near({"r": 1e6, "fa": 0, "fb": 4e6})
    cut(simulation)
    simulation.run_until(6)
    assert_optimal(simulation)


def test_a_silent_bidder_that_no_longer_fits_does_not_drive_the_price_up_without_end():
    simulation = two_owners_on_one_link({"at": 1.5, "link": "shared", "capacity": 3e6})
    link = simulation.network.hosts["a"].controller.links["shared"]
    simulation.network.observer = None
    cut(simulation, ("a", "b"), ("b", "a"))
    simulation.run_until(4.5)
    assert link.price < 1
    cut(simulation)
    simulation.run_until(5.5)
    assert_optimal(simulation)
