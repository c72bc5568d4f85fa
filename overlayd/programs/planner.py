"""The flows that programs have registered with their hosts. They get rates like others, but no data path."""

from collections.abc import Collection, Mapping

from overlayd.cluster.layout import UNLIMITED, PlannedFlow, Request, log_utility
from overlayd.cluster.naming import unique_name
from overlayd.cluster.planner import Draft, Planner
from overlayd.config.errors import quote
from overlayd.config.scenario.schema import Scenario
from overlayd.wire.fields import MAX_REMARK
from overlayd.wire.profile import Sending
from overlayd.wire.share import Share


class ProgramPlanner(Planner):
    def flows(self, draft: Draft) -> dict[str, PlannedFlow]:
        flows, scenario = {}, self.config.scenario
        # For each host and name that cannot run.
        self._reasons: dict[tuple[str, str], str] = {}
        present = {name for name, member in self.members.items() if not member.profile.leaving}
        for host, member in self.members.items():
            for name, sending in member.profile.flows.items() if host in present else ():
                full_name = program_flow_name(host, name)
                refusal = member.refusals.get(("flows", name))
                if reason := refusal.reason if refusal else _obstacle(full_name, sending, scenario, present):
                    self._reasons[host, name] = reason[:MAX_REMARK]
                    continue
                receiver, most = sending.to or host, sending.max_rate or UNLIMITED
                route = (*sending.route, *(self.paths.route(host, receiver) if receiver != host else ()))
                flows[full_name] = PlannedFlow(
                    host,
                    receiver,
                    None,
                    tuple(dict.fromkeys(route)),
                    log_utility(sending.weight),
                    min(sending.min_rate, most),
                    most,
                    request=Request(host, "flows", name),
                    max_delay=sending.max_delay,
                    max_degradation=sending.max_degradation,
                )
        return flows

    def add_roles(self, draft: Draft, shares: Mapping[str, Share]) -> None:
        for (host, name), reason in self._reasons.items():
            shares[host].idle_flows[name] = reason


def _obstacle(name: str, sending: Sending, scenario: Scenario, hosts: Collection[str]) -> str | None:
    if name in scenario.flows:
        return f"the scenario has a flow named {quote(name)}"
    if sending.to is not None and sending.to not in hosts:
        return f"no host named {quote(sending.to)} is in the overlay"
    for link in sending.route:
        if link not in scenario.links:
            return f"the coordinator's scenario has no link {quote(link)}"
    return None


def program_flow_name(host: str, flow: str) -> str:
    name = f"{flow}@{host}"
    return unique_name(name, name.count("@") == 1 and "/" not in name, flow, host)
