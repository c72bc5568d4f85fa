"""How many links a tree crosses, and how many each host has to measure, as the tree grows."""

import argparse
from collections.abc import Sequence
from itertools import product
from statistics import fmean

from benchmarks.tables import markdown
from overlayd.cluster.assignment import Assigner, merge_links
from overlayd.cluster.layout import Layout, planned_flows
from overlayd.config.host.controller import ControlSettings
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import Scenario
from overlayd.solver.generate import random_scenario
from overlayd.wire.share import Contact

OWNERS = ("sender", "receiver")


def count_links(scenario: Scenario) -> dict[str, float]:
    """Only the owner of a flow can be a delegate, so the mean is over owners."""
    capacities = {name: capacity / MEGABIT for name, capacity in scenario.capacities.items()}
    layout = Layout(capacities, planned_flows(scenario), list(scenario.parents_first))
    contacts = dict.fromkeys(scenario.host_names, Contact(None, 1))
    links, merged = len(scenario.links), len(merge_links(layout))
    counts = {"Links": links, "Merged": merged, "Saved (%)": 100 * (1 - merged / links)}
    for owner in OWNERS:
        shares = Assigner(scenario.host_names[0], ControlSettings(owner=owner)).shares(layout, contacts)
        delegated = [len(share.links) for share in shares.values() if share.flows]
        if owner == "sender":
            counts["Senders"] = len(delegated)
        counts |= {f"Per {owner}": fmean(delegated), f"Busiest {owner}": max(delegated)}
    return counts


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flows", type=int, nargs="+", default=[100, 250, 500, 1000])
    parser.add_argument("--children", type=int, nargs="+", default=[3, 4, 0], help="per host; 0 is no limit")
    parser.add_argument("--seeds", type=int, default=5, help="how many networks each figure is the mean of")
    settings = parser.parse_args(arguments)
    rows = []
    for children, flows in product(settings.children, settings.flows):
        runs = [
            count_links(random_scenario(flows + 1, seed, max_children=children or flows))
            for seed in range(settings.seeds)
        ]
        means = {
            heading: f"{fmean(run[heading] for run in runs):,.{2 if heading.startswith('Per') else 0}f}"
            for heading in runs[0]
        }
        rows.append({"Most children": str(children or "any"), "Flows": f"{flows:,}"} | means)
    print(markdown(rows))


if __name__ == "__main__":
    main()
