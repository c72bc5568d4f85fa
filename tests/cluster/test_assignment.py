import pytest

from overlayd.cluster.assignment import Assigner
from overlayd.cluster.layout import Layout, planned_flows
from overlayd.config.host.controller import ControlSettings
from overlayd.wire.share import Contact
from tests.overlays import five_flows, scenario


def shares_of(scenario, **control):
    capacities = {name: capacity / 1e6 for name, capacity in scenario.capacities.items()}
    layout = Layout(capacities, planned_flows(scenario), list(scenario.parents_first))
    contacts = {name: Contact(name, 1) for name in scenario.host_names}
    return Assigner("h0", ControlSettings(**control)).shares(layout, contacts)


def delegates(shares):
    return {
        link: host
        for host, share in shares.items()
        for role in share.links.values()
        for link in role.capacities
    }


def test_senders_own_their_flows_and_access_links():
    shares = shares_of(five_flows())
    assert {host: list(share.flows) for host, share in shares.items() if share.flows} == {
        "h0": ["f1", "f2"],
        "h2": ["f3"],
        "h3": ["f4", "f5"],
    }
    assert delegates(shares) == dict(l1="h0", l2="h0", l3="h2", l4="h2", l5="h3", l6="h3", l7="h3")  # noqa: C408


def test_a_delegate_always_owns_a_flow_on_its_link():
    found = delegates(shares_of(five_flows(), owner="receiver"))
    assert found.pop("l1") in ("h1", "h2")
    assert found == {"l2": "h1", "l3": "h2", "l4": "h3", "l5": "h3", "l6": "h4", "l7": "h5"}


def test_links_with_the_same_flows_are_merged():
    flows = {"x": ("a", "b", ["p", "q", "r"]), "y": ("a", "c", ["r", "p"])}
    links = shares_of(scenario({"p": 5, "q": 1, "r": 3, "unused": 1}, flows))["a"].links
    assert [role.capacities for role in links.values()] == [{"p": 5, "r": 3}, {"q": 1}]


def test_a_parent_gets_the_floor_of_its_neediest_descendant():
    flows = {"x": ("a", "b", ["l"]), "y": ("b", "c", [], {"parent": "x", "min_rate": 2e6})}
    assert shares_of(scenario({"l": 5}, flows))["a"].flows["x"].floor == 2


def test_a_host_is_told_only_of_those_it_works_with():
    assert set(shares_of(five_flows())["h4"].contacts) == {"h3"}


def test_the_default_step_is_half_the_bound():
    # f3 can reach 8 Mbit/s and pays three link prices and three relay prices; l5 carries three flows.
    assert shares_of(five_flows(), algorithm="classic")["h1"].classic.step == pytest.approx(
        1 / (8**2 * 6 * 3)
    )
