"""The members' HTTP addresses, in the format of Prometheus's HTTP service discovery."""

from typing import Any

from overlayd.cluster.roster import Member, Roster
from overlayd.config.address import Endpoint


def target_groups(roster: Roster, own_host: str) -> list[dict[str, Any]]:
    """`own_host` is how the caller reaches this machine. Lost hosts stay listed, to show as down."""
    members = roster.members | {name: member for name, (member, _) in roster.lost.items()}
    return [
        {"targets": [str(target)], "labels": {"overlayd_host": name}}
        for name, member in members.items()
        if not member.profile.leaving and (target := _target(member, own_host))
    ]


def _target(member: Member, own_host: str) -> Endpoint | None:
    http = member.profile.http
    if http is None:
        return None
    target = Endpoint(http.host or member.contact.host or own_host, http.port)
    is_elsewhere = member.contact.host is not None and not Endpoint(member.contact.host, 0).is_loopback
    # Another machine's loopback address would lead the caller to itself.
    return None if target.is_loopback and is_elsewhere and not member.is_coordinator else target
