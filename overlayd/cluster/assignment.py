"""Cuts a layout into shares: who owns each flow, and who is the delegate of each link."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from overlayd.cluster.classic_step import default_step, reach
from overlayd.cluster.layout import UNLIMITED, Layout, LinkUser, Traffic
from overlayd.config.host.controller import ControlSettings
from overlayd.wire.fields import MAX_RATE
from overlayd.wire.share import Classic, Contact, Crossing, FlowRole, LinkRole, Share

# Classic needs a finite rate at price zero. Above the narrowest link, so that its price can still rise.
CLASSIC_OVERREACH = 2.0


def merge_links(layout: Layout) -> dict[str, tuple[list[str], tuple[str, ...]]]:
    """Links that have the same flows and other users, and those, under the name of one such link."""
    users = defaultdict(list)
    for name, flow in {**layout.flows, **layout.leaving}.items():
        for link in layout.links(flow):
            users[link].append(name)
    for name, user in {**layout.users, **layout.leaving_users}.items():
        for link in user.links:
            users[link].append(name)
    merged = defaultdict(list)
    for link, names in users.items():
        merged[tuple(names)].append(link)
    return {_namesake(layout, links, names): (links, names) for names, links in merged.items()}


def _namesake(layout: Layout, links: list[str], users: tuple[str, ...]) -> str:
    """Grants go with a name. The narrowest link's are safe for all, while hosts disagree on what is merged.

    A measured link's estimate goes with its name too, so it takes the steadiest, which is the first.
    """
    if len(links) == 1 or any(layout.traffic(name).is_measured for name in users):
        return links[0]
    return min(links, key=lambda link: layout.capacities.get(link, UNLIMITED))


def _ends(flow: Traffic) -> tuple[str, ...]:
    if isinstance(flow, LinkUser):
        return (flow.owner,) if flow.receiver is None else (flow.owner, flow.receiver)
    return flow.sender, flow.receiver


def _floors_are_safe(
    layout: Layout, crossings: Mapping[str, Crossing], declared: Mapping[str, float]
) -> bool:
    """Whether the link is sure to have room for all its floors. A measurement or a bound may leave less."""
    flows = [layout.flows[name] for name in crossings if name in layout.flows]
    if any(flow.is_measured or flow.max_delay or flow.max_degradation for flow in flows):
        return False
    if any(crossing.is_measured and not crossing.is_edge for crossing in crossings.values()):
        return False
    return sum(crossing.floor for crossing in crossings.values()) < min(declared.values(), default=0.0)


def _buyers(traffic: list[Traffic]) -> dict[str, Crossing]:
    utilities = {user.buyer: user.utility for user in traffic if isinstance(user, LinkUser) and user.buyer}
    return {buyer.name: Crossing(buyer.host, utility, 0.0) for buyer, utility in utilities.items()}


class Assigner:
    """Remembers its delegates, since a link that moves has to find its price again."""

    def __init__(self, coordinator: str, control: ControlSettings) -> None:
        self._coordinator = coordinator
        self.control = control
        # For each `LinkUser` of the latest shares: its merged links, and their delegates.
        self.user_links: dict[str, dict[str, str]] = {}
        self._delegates: dict[str, str] = {}

    def owner(self, flow: Traffic) -> str:
        if isinstance(flow, LinkUser):
            return flow.owner
        # A stream's receivers may be unable to reach each other, as receiver ownership would need.
        return flow.receiver if self.control.owner == "receiver" and flow.is_of_scenario else flow.sender

    def shares(self, layout: Layout, contacts: Mapping[str, Contact]) -> dict[str, Share]:
        """A share for each host in `contacts`, which holds both ends of present flows and all owners."""
        merged = merge_links(layout)
        classic = self._classic(layout, merged)
        shares = {host: Share({}, {}, {}, classic) for host in contacts}

        def introduce(one: str, other: str) -> None:
            if one != other:
                shares[one].contacts[other], shares[other].contacts[one] = contacts[other], contacts[one]

        roles = self._flow_roles(layout)
        for name, role in roles.items():
            owner = self.owner(layout.flows[name])
            shares[owner].flows[name] = role
            introduce(role.sender, role.receiver)
            introduce(owner, role.parent_owner or owner)

        for flow in layout.leaving.values():
            # Its other end can vouch for an owner that has not heard, and so may still be sending.
            if flow.sender in shares and flow.receiver in shares:
                introduce(flow.sender, flow.receiver)

        ended: dict[str, Traffic] = {**layout.leaving, **layout.leaving_users}
        crossings = {name: self._crossing(flow, 0.0, leaving=True) for name, flow in ended.items()}
        crossings |= {name: self._crossing(layout.flows[name], role.floor) for name, role in roles.items()}
        crossings |= {name: self._crossing(user, user.floor) for name, user in layout.users.items()}
        self.user_links = {name: {} for name in layout.users}
        links_of = self.user_links | {name: role.links for name, role in roles.items()}
        optional_users = {name for name, user in layout.users.items() if user.is_optional}
        previous, self._delegates = self._delegates, {}
        for link, (members, users) in merged.items():
            present = [name for name in users if name in links_of]
            if not present:
                continue
            traffic = [layout.users.get(name) or layout.flows[name] for name in present]
            delegate = self._delegate(traffic, previous.get(link))
            self._delegates[link] = delegate
            flows = {name: crossings[name] for name in users if name in crossings}
            declared = {m: layout.capacities[m] for m in members if m in layout.capacities}
            if layout.users and classic is None and not _floors_are_safe(layout, flows, declared):
                flows |= {name: replace(flows[name], floor=0.0) for name in present if name in optional_users}
            buyers = _buyers(traffic) if classic is None else {}
            shares[delegate].links[link] = LinkRole(
                declared or {link: UNLIMITED}, flows, bool(declared), buyers=buyers
            )
            for name in present:
                links_of[name][link] = delegate
            for crossing in (*flows.values(), *buyers.values()):
                introduce(delegate, crossing.owner)
        return shares

    def _crossing(self, flow: Traffic, floor: float, leaving: bool = False) -> Crossing:
        is_edge = isinstance(flow, LinkUser) and flow.buyer is not None
        return Crossing(self.owner(flow), flow.utility, floor, leaving, flow.is_measured, is_edge)

    def _flow_roles(self, layout: Layout) -> dict[str, FlowRole]:
        reaches = reach(layout) if self.control.algorithm != "adaptive" else {}
        roles: dict[str, FlowRole] = {}
        for name, floor in layout.floors().items():
            flow = layout.flows[name]
            ceiling = flow.max_rate
            if ceiling is None and reaches:
                ceiling = min(CLASSIC_OVERREACH * reaches[name], MAX_RATE)
            role = roles[name] = FlowRole(flow.sender, flow.receiver, flow.utility, floor, ceiling, {}, {})
            role.carries_data, role.is_measured = flow.carries_data, flow.is_measured
            if flow.parent is not None:
                role.parent, role.parent_owner = flow.parent, self.owner(layout.flows[flow.parent])
                roles[flow.parent].children[name] = self.owner(flow)
        return roles

    def _delegate(self, flows: list[Traffic], previous: str | None) -> str:
        """An owner of one of the flows; for an access link, the host that it connects."""
        owners = Counter(self.owner(flow) for flow in flows)
        if any(isinstance(flow, LinkUser) and flow.receiver for flow in flows):
            # A mesh or a topic must outlive another sender, so a downlink is not left with one.
            common = [host for host in _ends(flows[0]) if all(host in _ends(flow) for flow in flows)]
            if len(common) == 1:
                return common[0]
        if previous is not None and previous in owners:
            return previous

        def merit(host: str) -> tuple[bool, bool, int]:
            is_access = all(host in _ends(flow) for flow in flows)
            # Away from the coordinator, prices keep moving while it is down.
            return is_access, host != self._coordinator, owners[host]

        return max(owners, key=merit)

    def _classic(
        self, layout: Layout, merged: Mapping[str, tuple[list[str], tuple[str, ...]]]
    ) -> Classic | None:
        control = self.control
        if control.algorithm == "adaptive":
            return None
        routes = defaultdict(list)
        for link, (_, users) in merged.items():
            for name in users:
                routes[name].append(link)
        step = control.step or default_step(layout, routes)
        return Classic(
            step, control.interval, control.window, control.estimator, control.algorithm == "barrier"
        )
