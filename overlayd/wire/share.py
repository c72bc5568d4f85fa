"""A host's share of the overlay: the roles that the coordinator gives it. Rates are in Mbit/s.

A share travels as msgpack maps, in as many `SharePart` messages as it needs. Unknown keys are skipped.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from overlayd.model.scenario import MAX_FLOWS, MAX_LINKS
from overlayd.model.utility import Utility
from overlayd.wire.codec import pack, unpack
from overlayd.wire.errors import Reason, Rejected
from overlayd.wire.fields import HostAddress, Label, Port, PositiveRate, Rate, Seconds
from overlayd.wire.messages import SHARE_PART_BYTES, SharePart


def _known_utility_keys(given: object) -> object:
    """In a user's file an unknown key is a mistake; here it is from a later version."""
    if isinstance(given, dict):
        return {key: value for key, value in given.items() if key in Utility.model_fields}
    return given


SharedUtility = Annotated[Utility, BeforeValidator(_known_utility_keys)]


@dataclass(slots=True)
class Classic:
    """The settings of the classic controller."""

    step: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    interval: Annotated[Seconds, Field(ge=0.001)]
    window: Seconds
    estimator: Literal["latest", "average"]


@dataclass(slots=True)
class FlowRole:
    """A flow to own. `children` gives each child's owner, and `links` each link's delegate."""

    sender: Label
    receiver: Label
    utility: SharedUtility
    floor: Rate
    ceiling: PositiveRate | None
    links: dict[Label, Label]
    children: dict[Label, Label]
    parent: Label | None = None
    parent_owner: Label | None = None


@dataclass(slots=True)
class Crossing:
    """A flow on a link. One that is `leaving` gets no more, but may not have let go yet."""

    owner: Label
    utility: SharedUtility
    floor: Rate
    leaving: bool = False


@dataclass(slots=True)
class LinkRole:
    """Links that carry the same flows, to be priced as one."""

    capacities: Annotated[dict[Label, PositiveRate], Field(min_length=1)]
    flows: dict[Label, Crossing]


@dataclass(slots=True)
class Contact:
    """Where a host listens. No `host` means the coordinator's machine."""

    host: HostAddress | None
    port: Port


@dataclass(slots=True)
class Share:
    """Without `classic`, the controller is the adaptive one."""

    flows: dict[Label, FlowRole]
    links: dict[Label, LinkRole]
    contacts: dict[Label, Contact]
    classic: Classic | None = None


SHARE = TypeAdapter(Share)


def split_share(share: Share, version: int) -> list[SharePart]:
    data = pack(SHARE.dump_python(share, exclude_defaults=True))
    starts = range(0, len(data), SHARE_PART_BYTES)
    return [
        SharePart(part, len(starts), version, data[start : start + SHARE_PART_BYTES])
        for part, start in enumerate(starts)
    ]


class ShareAssembly:
    """Collects parts, which may arrive in any order and mixed with those of other versions."""

    def __init__(self) -> None:
        self._parts: dict[int, SharePart] = {}
        self._completed: int | None = None

    def add(self, part: SharePart) -> Share | None:
        """The share, if this part completes one."""
        if part.version == self._completed:
            return None
        self._parts[part.part] = part
        data = []
        for position in reversed(range(part.parts)):
            other = self._parts.get(position)
            if other is None or other.version != part.version:
                return None
            data.append(other.data)
        self._completed = part.version
        try:
            return SHARE.validate_python(unpack(b"".join(reversed(data)), max(MAX_FLOWS, MAX_LINKS)))
        except ValidationError:
            raise Rejected(Reason.MALFORMED) from None
