"""Which capacities the coordinator is told, and which flows are to measure theirs."""

from collections.abc import Mapping
from math import inf

from overlayd.cluster.layout import PlannedFlow
from overlayd.cluster.roster import Member
from overlayd.config.host.controller import Discovery
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.config.scenario.timeline import Situation
from overlayd.measurement.route_map import Path


def known_capacities(situation: Situation, members: Mapping[str, Member]) -> dict[str, float]:
    """In Mbit/s. Where the scenario and a host both give a limit, the smaller counts."""
    capacities = {name: rate / MEGABIT for name, rate in situation.capacities.items()}
    for name, member in members.items():
        for link, limit in ((uplink_of(name), member.join.uplink), (downlink_of(name), member.join.downlink)):
            if limit is not None:
                capacities[link] = min(limit, capacities.get(link, inf))
    return capacities


def measured_ends(
    flows: Mapping[str, PlannedFlow], discover: Discovery, has_test_traffic: bool
) -> dict[str, Path]:
    """The flows whose data is to show what the network can take."""
    has_all = discover == "all" and has_test_traffic
    return {
        name: (flow.sender, flow.receiver)
        for name, flow in flows.items()
        if has_all or (discover != "off" and not flow.is_of_scenario)
    }
