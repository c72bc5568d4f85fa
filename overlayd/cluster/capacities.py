"""The capacities that the coordinator is told."""

from collections.abc import Mapping
from math import inf

from overlayd.cluster.roster import Member
from overlayd.config.quantities import MEGABIT
from overlayd.config.scenario.schema import downlink_of, uplink_of
from overlayd.config.scenario.timeline import Situation


def known_capacities(situation: Situation, members: Mapping[str, Member]) -> dict[str, float]:
    """In Mbit/s. Where the scenario and a host both give a limit, the smaller counts."""
    capacities = {name: rate / MEGABIT for name, rate in situation.capacities.items()}
    for name, member in members.items():
        for link, limit in ((uplink_of(name), member.join.uplink), (downlink_of(name), member.join.downlink)):
            if limit is not None:
                capacities[link] = min(limit, capacities.get(link, inf))
    return capacities
