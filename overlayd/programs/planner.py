"""The flows that programs have registered with their hosts. They get rates like others, but no data path."""

from collections.abc import Collection, Mapping

from overlayd.cluster.layout import UNLIMITED, PlannedFlow
from overlayd.cluster.naming import program_flow_name
from overlayd.cluster.roster import Member
from overlayd.config.errors import quote
from overlayd.config.scenario.schema import Scenario
from overlayd.streams.planner.flows import Paths, log_utility
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.profile import Sending


def program_flows(
    members: Mapping[str, Member], scenario: Scenario, paths: Paths
) -> tuple[dict[str, PlannedFlow], dict[tuple[str, str], str]]:
    """The flows that can run, and for each host and name that cannot, the reason."""
    flows, reasons = {}, {}
    present = {name for name, member in members.items() if not member.profile.leaving}
    for host, member in members.items():
        for name, sending in member.profile.flows.items() if host in present else ():
            full_name = program_flow_name(host, name)
            refusal = member.refused_flows.get(name)
            if reason := refusal.reason if refusal else _obstacle(full_name, sending, scenario, present):
                reasons[host, name] = reason[:MAX_REMARK]
                continue
            receiver, most = sending.to or host, sending.max_rate or UNLIMITED
            route = (*sending.route, *(paths.route(host, receiver) if receiver != host else ()))
            flows[full_name] = PlannedFlow(
                host,
                receiver,
                None,
                tuple(dict.fromkeys(route)),
                log_utility(sending.weight),
                min(sending.min_rate, most),
                most,
                is_of_scenario=False,
                max_delay=sending.max_delay,
                max_degradation=sending.max_degradation,
            )
    return flows, reasons


def _obstacle(name: str, sending: Sending, scenario: Scenario, hosts: Collection[str]) -> str | None:
    if name in scenario.flows:
        return f"the scenario has a flow named {quote(name)}"
    if sending.to is not None and sending.to not in hosts:
        return f"no host named {quote(sending.to)} is in the overlay"
    for link in sending.route:
        if link not in scenario.links:
            return f"the coordinator's scenario has no link {quote(link)}"
    return None
