import pytest

from overlayd.config.scenario.checks import make_scenario
from overlayd.config.scenario.schema import Flow, Link


@pytest.fixture
def five_flows():
    """The worked example of the overlay multicast paper; its optimum is 2, 4, 4, 2 and 2 Mbit/s."""
    links = {f"l{i}": Link(capacity=megabits * 1e6) for i, megabits in enumerate([6, 3, 8, 15, 10, 2, 2], 1)}
    flows = {
        f"f{i}": Flow(sender=sender, receiver=f"h{i}", parent=parent, route=route.split(), min_rate=1e6)
        for i, (sender, parent, route) in enumerate(
            [
                ("h0", None, "l1 l2"),
                ("h0", None, "l1 l3"),
                ("h2", "f2", "l3 l4 l5"),
                ("h3", "f3", "l5 l6"),
                ("h3", "f3", "l5 l7"),
            ],
            1,
        )
    }
    return make_scenario({"links": links, "flows": flows})
