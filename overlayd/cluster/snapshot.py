"""What a coordinator keeps across a restart. This is a stored format: later versions must read it."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from overlayd.cluster.roster import Roster
from overlayd.measurement.routes.route_map import KnownRoute, RouteMap
from overlayd.wire.fields import Label, PositiveRate
from overlayd.wire.messages import Join
from overlayd.wire.profile import Profile
from overlayd.wire.share import Contact

SNAPSHOT_VERSION: Literal[1] = 1


@dataclass
class SavedMember:
    contact: Contact
    uplink: PositiveRate | None
    downlink: PositiveRate | None
    profile: Profile


@dataclass
class SavedTree:
    """In `parents`, the empty name is the publisher."""

    publisher: Label | None
    parents: dict[Label, str | None]


@dataclass
class SavedMesh:
    """The hosts in the order in which they came, each with the neighbours that were picked for it."""

    source: Label
    hosts: list[tuple[Label, list[Label]]]


@dataclass
class Snapshot:
    version: Literal[1]
    members: dict[Label, SavedMember]
    trees: dict[Label, SavedTree]
    # By sender and receiver, and the names in use for the links that they share.
    routes: dict[Label, dict[Label, KnownRoute]] = field(default_factory=dict)
    links: list[Label] = field(default_factory=list)
    # The source of each offered topic.
    topics: dict[Label, Label] = field(default_factory=dict)
    meshes: dict[Label, SavedMesh] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, saved in self.trees.items():
            # Each host's way up is followed only until it meets one that is known to lead out.
            sound: set[str | None] = {None, ""}
            for host in saved.parents:
                way: dict[str, None] = {}
                node: str | None = host
                while node is not None and node not in sound:
                    if node not in self.members or node not in saved.parents:
                        raise ValueError(f"the tree of {name!r} has a host that is not a member")
                    if node in way:
                        raise ValueError(f"the tree of {name!r} has a cycle")
                    way[node], node = None, saved.parents[node]
                sound.update(way)


SNAPSHOT = TypeAdapter(Snapshot)


def take_snapshot(roster: Roster, route_map: RouteMap) -> Snapshot:
    members = {
        name: SavedMember(member.contact, member.join.uplink, member.join.downlink, member.profile)
        for name, member in roster.members.items()
    }
    routes = {sender: dict(known) for sender, known in route_map.routes.items() if known}
    return Snapshot(SNAPSHOT_VERSION, members, {}, routes, sorted(route_map.links))


def restore(snapshot: Snapshot, roster: Roster, route_map: RouteMap) -> None:
    for name, member in snapshot.members.items():
        contact = member.contact
        roster.admit(name, Join(contact.host, contact.port, member.uplink, member.downlink, None), contact)
        roster.members[name].profile = member.profile
    route_map.routes = {sender: dict(known) for sender, known in snapshot.routes.items()}
    route_map.links = set(snapshot.links)
