"""Keeps transfers of one name apart.

A transfer holds its names at a receiver from when it puts them in place until its sender ends it. So all
receivers take two transfers in the same order, and a sender that succeeds was not overwritten meanwhile.
"""

from collections.abc import Collection

from overlayd.meshes.files.archive import shown
from overlayd.meshes.files.receiving import Receiving

# Two transfers may each wait for the other, at different receivers. The one of lower rank then gives up.
GIVE_WAY_TIME = 10.0


def take_turns(receptions: Collection[Receiving]) -> None:
    for reception in receptions:
        holder = next((other for other in receptions if _waits_for(reception, other)), None)
        if holder is None:
            reception.go_on()
            continue
        names = reception.names & holder.names
        cause = f"another send of {shown(min(names)) if names else 'these files'}, from {holder.rank[0]}"
        # One that is still at work here will end, or come to rest first.
        is_at_rest = holder.status in ("done", "failed") or holder.is_waiting
        if reception.wait(f"waits for {cause}", is_at_rest and holder.rank < reception.rank) > GIVE_WAY_TIME:
            reception.fail(f"{cause}, is still running")


def _waits_for(reception: Receiving, other: Receiving) -> bool:
    if reception.status == "checking":
        # The same archive has one spool.
        return other.layout == reception.layout and other.status != "checking"
    return reception.wants_turn and other.has_turn and not reception.names.isdisjoint(other.names)
